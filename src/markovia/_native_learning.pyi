import numpy as np
from numpy.typing import NDArray

from markovia._native import Matrix

_Floats = NDArray[np.float64]
_Indices = NDArray[np.int32]
_Counts = NDArray[np.int64]
_Flags = NDArray[np.bool_]

def advance_carts(states: _Floats, forces: _Floats, gravity: float) -> None: ...

class Schedule:
    def __init__(self, start: float, end: float, scale: float, power: float, clock: int, /) -> None: ...

class Tabular:
    def __init__(
        self,
        first: _Indices,
        seed: int,
        rule: int,
        discount: float,
        step_size: Schedule,
        exploration: Schedule,
        initial_value: float,
        trace_decay: float = 0.0,
        replacing: bool = False,
        planning_steps: int = 0,
        threshold: float = 0.0,
    ) -> None: ...
    def add_state(self, n_actions: int, /) -> int: ...
    def begin(self, state: int, /) -> int: ...
    def step(self, pair: int, reward: float, next_state: int, /) -> int: ...
    def replay(
        self, pairs: _Indices, rewards: _Floats, following: _Indices, begins: _Flags, row: int, /
    ) -> int: ...
    def values(self) -> _Floats: ...
    def visits(self) -> _Counts: ...
    @property
    def steps(self) -> int: ...

class Practice:
    def __init__(
        self,
        first: _Indices,
        moves: Matrix,
        rewards: _Floats,
        start: Matrix,
        terminal: _Flags,
        on_entry: _Floats,
        longest: int,
        /,
    ) -> None: ...
    def run(self, learner: Tabular, steps: int, episodes: int, /) -> tuple[_Counts, _Floats, _Counts]: ...
