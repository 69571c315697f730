"""The model as the verifier reads it, and the intervals that it finds."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovia.models.arrays import EPSILON, Flags, Floats, Integers, Sparse
from markovia.models.model import Model


class Range(NamedTuple):
    """An interval for each state."""

    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Facts:
    """A row for each (state, action), sorted by state, with rewards to maximise."""

    moves: Sparse
    rewards: Floats
    owners: Integers
    discount: float
    criterion: str
    horizon: int | None
    final: Floats  # Rows of values for when the horizon ends.
    deadline: float = field(default=math.inf)

    @classmethod
    def of(cls, model: Model, seconds: float) -> "Facts":
        """Read a model. At discount 1 the terminal values move into the rewards; `offset` is what that leaves out."""
        pairs, final = model._pairs, model._terms.final
        rewards = pairs.rewards
        if model.criterion == "total":
            rewards = rewards + pairs.transitions @ final[0] - final[0, pairs.states]
        terms = (model.discount, model.criterion, model.horizon, final)
        return cls(pairs.transitions, rewards, pairs.states, *terms, time.perf_counter() + seconds)

    @property
    def size(self) -> int:
        return self.moves.shape[1]

    @property
    def offset(self) -> Floats:
        return np.asarray(self.final[0] * (self.criterion == "total"))

    @property
    def late(self) -> bool:
        return time.perf_counter() > self.deadline

    def sooner(self, share: float) -> "Facts":
        """Return the same facts with only a share of the time that is left."""
        now = time.perf_counter()
        return replace(self, deadline=now + share * (self.deadline - now))

    def q(self, values: Floats) -> Floats:
        return np.asarray(self.rewards + self.discount * (self.moves @ values))

    def best(self, by_pair: Floats) -> Floats:
        return np.maximum.reduceat(by_pair, np.flatnonzero(np.diff(self.owners, prepend=-1)))

    def noise(self, *values: Floats) -> float:
        """Bound the rounding of one backup."""
        largest = max(float(np.abs(x[np.abs(x) < 1e290]).max(initial=0)) for x in (self.rewards, *values))
        return 4 * (int(np.diff(self.moves.indptr).max()) + 4) * EPSILON * largest

    def weight(self, steps: float) -> float:
        """Return 1 + discount + ..., to so many terms."""
        return steps if self.discount == 1 else (1 - self.discount**steps) / (1 - self.discount)

    def leading_to(self, targets: Flags) -> Flags:
        """Mark the states from which some actions can reach a target."""
        from scipy.sparse.csgraph import dijkstra

        if not targets.any():
            return targets
        links = self.moves.tocoo()
        backwards = sparse.csr_array(
            (links.data, (links.col, self.owners[links.row])), shape=(self.size,) * 2
        )
        return np.isfinite(
            dijkstra(backwards, indices=np.flatnonzero(targets), unweighted=True, min_only=True)
        )

    def resting(self, among: Flags | bool = True) -> Flags:
        """Mark the states from which some actions earn exactly nothing for ever, within some states."""
        inside, count = np.ones(self.size, dtype=bool) & among, -1
        while count != (count := int(inside.sum())):
            inside &= self.best(1.0 * ((self.rewards == 0) & (self.moves @ (1.0 * ~inside) == 0))) > 0
        return inside

    def live(self) -> Flags:
        """Mark the states in which something can still be earned or paid."""
        return self.leading_to(self.best(np.abs(self.rewards)) > 0)
