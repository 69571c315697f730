import numpy as np
from numpy.typing import NDArray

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
        begin: int,
        end: int,
    ) -> tuple[float, float]: ...
    def follow(self, values: _Floats, out: _Floats, begin: int, end: int) -> tuple[float, float]: ...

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
        self, model: Dynamics, blind: _Floats, floor: float, q: _Floats, cutoff: float, /
    ) -> None: ...
    def add_root(self, states: _Indices, mass: _Floats, /) -> int: ...
    def backup(self, node: int, /) -> tuple[float, float]: ...
    def descend(
        self, node: int, target: float, luck: float, /
    ) -> tuple[int, float, float, float, float, float]: ...
    def prune(self) -> None: ...
    def entropy(self, node: int, /) -> float: ...
    def export_policy(
        self, everywhere: bool, /
    ) -> tuple[_Indices, _Indices, _Indices, _Floats, _Indices, _Indices, _Indices]: ...
    @property
    def improvements(self) -> int: ...
    @property
    def n_beliefs(self) -> int: ...
    @property
    def n_vectors(self) -> int: ...
