"""Modified policy iteration."""

from collections.abc import Iterator
from dataclasses import dataclass

from markovia.models.arrays import Floats, as_count
from markovia.solvers.mdp.bellman import Bellman, Elimination, Sweep
from markovia.solvers.mdp.method import SweepingMethod


@dataclass(frozen=True)
class ModifiedPolicyIteration(SweepingMethod):
    """Puterman and Shin's modified policy iteration, with action elimination.

    Between improvements the policy is evaluated by cheap sweeps that read one action per state. This is
    the fastest method on large models that mix quickly.

    Parameters
    ----------
    evaluations
        The most sweeps between two improvements. Fewer are made once they stop paying.
    """

    name = "modified-policy-iteration"
    evaluations: int = 100

    def __post_init__(self) -> None:
        as_count(self.evaluations, "evaluations")

    def _sweeps(self, bellman: Bellman) -> Iterator[Sweep]:
        elimination = Elimination(bellman)
        sweep = bellman.first_sweep(elimination)
        while True:
            yield sweep
            values = partial_evaluation(bellman, sweep, self.evaluations)
            sweep = bellman.backup(values, sweep.choice, elimination)


def partial_evaluation(bellman: Bellman, sweep: Sweep, most: int) -> Floats:
    """Follow a sweep's policy until the changes are a hundredth of the sweep's own."""
    chain, values = bellman.chain(sweep.choice), bellman.advance(sweep)
    enough = bellman.spread(sweep.least, sweep.most) / 100
    for _ in range(most):
        values, *changes = chain.follow(values)
        if bellman.spread(*changes) <= enough:
            break
    return bellman.recentre(values)
