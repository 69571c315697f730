"""Policies that look the action up by state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from markovia.errors import plural
from markovia.models.arrays import Flags, Floats, Indices, Integers, freeze
from markovia.models.model import Model
from markovia.policies.origin import Origin
from markovia.policies.policy import Crowd, Policy, demand, stage_at, within


class TablePolicy(Policy):
    """One action for each state of an MDP and, under a horizon, for each number of decisions left."""

    _kind = "table"

    def __init__(self, origin: Origin, stages: Indices, values: Floats) -> None:
        self._origin, self._stages, self._values = origin, np.atleast_2d(stages), values
        freeze(self._stages, values)

    def action(self, x: Any, /, step: int = 0) -> Any:
        return self._origin.actions[int(self._stage(step)[self._origin.states.index(x)])]

    def _stage(self, step: int) -> Indices:
        stage: Indices = self._stages[stage_at(step, self._origin.horizon, len(self._stages))]
        return stage

    def _crowd(self, model: Model, seen: Integers, random: np.random.Generator) -> Crowd:
        return StateCrowd(seen, lambda states, step: self._stage(step)[states])

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {"actions": self._stages, "values": self._values}

    @classmethod
    def _from_arrays(cls, origin: Origin, arrays: Mapping[str, NDArray[Any]]) -> Self:
        stages, values = arrays["actions"], arrays["values"].astype(np.float64)
        demand(len(stages) and stages.shape[1:] == values.shape == (len(origin.states),), "wrong table size")
        demand(within(stages, 0, len(origin.actions)), "an action is out of range")
        return cls(origin, stages, values)

    def __repr__(self) -> str:
        horizon = f", horizon {self._origin.horizon}" if self._origin.horizon else ""
        return f"<a table of actions for {plural(len(self._origin.states), 'state')}{horizon}>"


@dataclass
class StateCrowd(Crowd):
    """Runs that see the state, and remember nothing else."""

    states: Integers
    choose: Callable[[Integers, int], Integers]

    def act(self, step: int) -> Integers:
        return self.choose(self.states, step)

    def observe(self, actions: Integers, signals: Integers) -> None:
        self.states = signals

    def keep(self, running: Flags) -> None:
        self.states = self.states[running]
