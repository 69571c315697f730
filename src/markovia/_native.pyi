from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from markovia._native_kernels import *  # noqa: F403
from markovia._native_learning import *  # noqa: F403

_Floats = NDArray[np.float64]
_Indices = NDArray[np.int32]

def uses_avx2() -> bool: ...
def tokenise(text: bytes, /) -> tuple[NDArray[np.uint8], _Floats, _Indices, list[str]]: ...

class Matrix:
    def __init__(self, first: _Indices, columns: _Indices, values: _Floats, width: int, /) -> None: ...

class Pairs:
    def __init__(
        self, first: _Indices, transitions: Matrix, rewards: _Floats, discount: float, /
    ) -> None: ...
    def backup(
        self,
        values: _Floats,
        out: _Floats,
        choice: _Indices,
        tie: float,
        ceiling: _Floats,
        drift: float,
        peak: float,
        begin: int,
        end: int,
    ) -> tuple[float, float]: ...
    def follow(
        self, values: _Floats, out: _Floats, choice: _Indices, begin: int, end: int
    ) -> tuple[float, float]: ...
    def update(
        self, values: _Floats, choice: _Indices, states: _Indices, improve: bool, assign: bool
    ) -> None: ...
    def prioritised_sweep(
        self, values: _Floats, arrivals: Matrix, priorities: _Floats, threshold: float, most: int
    ) -> None: ...

class OrderedModel:
    def __init__(self, model: Pairs, order: _Indices, /) -> None: ...
    @property
    def n_blocks(self) -> int: ...
    def settle(self, values: _Floats, pending: _Floats, threshold: float, begin: int, end: int) -> int: ...

def drop_dead_ends(arrivals: Matrix, owners: _Indices, alive: NDArray[np.bool_]) -> None: ...
def search_back(
    arrivals: Matrix, owners: _Indices, lengths: _Floats, distances: _Floats, routes: _Indices
) -> None: ...

class Hooks:
    def __init__(
        self, poll: Callable[[], None], fallback: Callable[[list[float], list[float]], list[float]], /
    ) -> None: ...

_Pruned = tuple[_Indices, _Floats, float]

def prune(vectors: _Floats, seeds: _Floats, precision: float, hooks: Hooks, /) -> _Pruned: ...
def cross_sum(
    first: _Floats, witnesses: _Floats, second: _Floats, precision: float, hooks: Hooks, /
) -> _Pruned: ...
def witness(sets: Sequence[_Floats], precision: float, hooks: Hooks, /) -> _Pruned: ...
def excess(above: _Floats, below: _Floats, precision: float, hooks: Hooks, /) -> float: ...

class Dynamics:
    def __init__(
        self,
        transitions: Matrix,
        signals: Matrix,
        rewards: _Floats,
        discount: float,
        block_first: _Indices,
        /,
    ) -> None: ...
    def informed_backup(self, q: _Floats, out: _Floats, begin: int, end: int) -> None: ...

class BeliefGraph:
    def __init__(
        self,
        model: Dynamics,
        blind: _Floats,
        floor: float,
        q: _Floats,
        modest_rewards: _Floats,
        cutoff: float,
        /,
    ) -> None: ...
    def add_belief(self, states: _Indices, mass: _Floats, /) -> int: ...
    def backup(self, node: int, both: bool, /) -> tuple[float, float]: ...
    def lower_at(self, node: int, /) -> float: ...
    def descend(
        self, node: int, target: float, luck: float, whim: float, /
    ) -> tuple[int, float, float, float, float, float, float]: ...
    def adopt(
        self,
        blocks: _Indices,
        actions: _Indices,
        first_value: _Indices,
        values: _Floats,
        first_successor: _Indices,
        signals: _Indices,
        successors: _Indices,
        /,
    ) -> None: ...
    def prune(self) -> None: ...
    def entropy(self, node: int, /) -> float: ...
    def export_policy(self) -> tuple[_Indices, _Indices, _Indices, _Floats, _Indices, _Indices, _Indices]: ...
    def export_proof(self, roots: _Indices, /) -> tuple[_Indices, _Indices, _Floats, _Floats, _Indices]: ...
    @property
    def improvements(self) -> int: ...
    @property
    def n_beliefs(self) -> int: ...
    @property
    def bytes(self) -> int: ...
