"""Value iteration."""

from collections.abc import Iterator
from dataclasses import dataclass

from markovia.solvers.mdp.bellman import Bellman, Sweep
from markovia.solvers.mdp.method import SweepingMethod


@dataclass(frozen=True)
class ValueIteration(SweepingMethod):
    """Bellman's value iteration, stopped by MacQueen's bounds.

    Each step reads every transition once and needs almost no memory. Many steps are needed when the
    discount is close to 1 and the model mixes slowly.
    """

    name = "value-iteration"

    def _sweeps(self, bellman: Bellman) -> Iterator[Sweep]:
        sweep = bellman.first_sweep()
        while True:
            yield sweep
            sweep = bellman.backup(bellman.advance(sweep), sweep.choice)
