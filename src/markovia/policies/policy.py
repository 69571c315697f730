"""What every policy can do, and the agents that run one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from markovia.errors import MarkoviaError
from markovia.models.arrays import Flags, Floats, Integers, as_count, as_generator
from markovia.models.hidden import HiddenModel
from markovia.models.model import Model
from markovia.policies.origin import Origin


class Crowd(ABC):
    """Many independent runs of one policy, in step with each other. An `Agent` is a crowd of one."""

    @abstractmethod
    def act(self, step: int) -> Integers:
        """Return each run's action, after `step` decisions."""

    @abstractmethod
    def observe(self, actions: Integers, signals: Integers) -> None:
        """Take in each run's signal (in an MDP, its new state), or raise and change nothing."""

    @abstractmethod
    def keep(self, running: Flags) -> None:
        """Drop the runs that have ended."""

    def favourite(self, vectors: Floats) -> Integers | int:
        """Return the row of `vectors` that each run expects most from."""
        return 0

    def belief(self) -> Any:
        """Return the first run's belief."""
        raise MarkoviaError("this agent keeps no belief.")


@dataclass(frozen=True)
class Claim:
    """What the solver proved about a policy's model, at its start distribution."""

    method: str
    status: str
    lower: float | None
    upper: float | None
    error_bound: float | None


class Policy(ABC):
    """A rule for choosing actions. `solve` and `load_policy` return one."""

    _kind: ClassVar[str]
    _origin: Origin
    _claim: Claim | None = None

    @abstractmethod
    def action(self, x: Any, /, step: int = 0) -> Any:
        """Return the label of the action for a state (MDP) or a belief (POMDP).

        `step` is the number of decisions already taken. It matters only under a horizon.
        """

    def agent(
        self, model: Model, start: Any = None, *, seed: int | np.random.Generator | None = None
    ) -> "Agent":
        """Return an agent that runs this policy, from the model's start or from `start`."""
        self._origin.check(model)
        return Agent(self, model if start is None else model.replace(start=start), as_generator(seed))

    @abstractmethod
    def _crowd(self, model: Model, seen: Integers, random: np.random.Generator) -> Crowd:
        """Start one run for each entry of `seen`: the visible part of its first state."""

    def _sizes(self) -> dict[str, int]:
        """Return the counts that `solve --json` reports."""
        return {}

    @abstractmethod
    def _arrays(self) -> dict[str, NDArray[Any]]:
        """Return what a file must hold."""

    @classmethod
    @abstractmethod
    def _from_arrays(cls, origin: Origin, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Undo `_arrays`; raise `ValueError` or `KeyError` if the arrays do not fit together."""


class Agent:
    """A policy in use: call `act` and `observe` in turn.

    In a POMDP the agent keeps the belief. In an MDP it observes the state itself; if the start is
    uncertain, `observe` must give the first state before the first `act`.
    """

    def __init__(self, policy: Policy, model: Model, random: np.random.Generator) -> None:
        self._policy, self._model, self._random = policy, model, random
        self.reset()

    def reset(self) -> None:
        """Go back to the start."""
        possible = np.unique(np.flatnonzero(self._model.start) // self._model._n_hidden)
        self._steps = 0
        self._action: Integers | None = None
        self._crowd = self._policy._crowd(self._model, possible, self._random) if len(possible) == 1 else None

    def _started(self) -> Crowd:
        if self._crowd is None:
            raise MarkoviaError(
                "the start is uncertain: observe() it first, or give agent(model, start=...)."
            )
        return self._crowd

    @property
    def belief(self) -> Any:
        """The probability of each state, given everything observed so far."""
        return self._started().belief()

    def act(self) -> Any:
        """Return the label of the action to take now."""
        if self._action is None:
            self._action = self._started().act(self._steps)
        return self._model._actions[int(self._action[0])]

    def observe(self, observation: Any, action: Any = None) -> None:
        """Take in what followed the last `act`, or what followed `action` if you took another.

        Raises
        ------
        ImpossibleObservationError
            If the observation has probability zero. The agent is then as it was.
        """
        model = self._model
        taken = self._action if action is None else np.array([model._actions.index(action)])
        if taken is not None:
            signal = model._signal_index(observation)
            self._started().observe(taken, np.array([signal]))
            self._steps += 1
        elif not isinstance(model, HiddenModel):
            seen = np.array([model._signal_index(observation)])
            self._crowd = self._policy._crowd(model, seen, self._random)
        else:
            raise MarkoviaError("an observation follows an action: call act() first, or pass action=.")
        self._action = None


def stage_at(step: int, horizon: int | None, n_stages: int) -> int:
    """Return which stage applies after `step` decisions. Stage k is for k + 1 decisions left, or more."""
    if horizon is None:
        return n_stages - 1
    if as_count(step, "the step", least=0) >= horizon:
        raise MarkoviaError(f"no decision is left at step {step}: the horizon is {horizon}.")
    return min(horizon - step, n_stages) - 1


def demand(condition: object, fault: str) -> None:
    """Refuse stored arrays that do not fit together."""
    if not condition:
        raise ValueError(fault)


def within(array: NDArray[Any], low: int, high: int) -> bool:
    """Tell whether an array holds only whole numbers in [low, high)."""
    return array.dtype.kind in "iu" and bool(((array >= low) & (array < high)).all())
