"""Modified policy iteration."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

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
        yield sweep
        # At discount 1 the method is only sure to converge from values that some policy earns.
        values = bellman.evaluate(sweep) if bellman.ends else partial_evaluation(bellman, sweep, self.evaluations)[0]
        while np.isfinite(values).all():
            sweep = bellman.backup(values, sweep.choice, elimination)
            yield sweep
            values, _ = partial_evaluation(bellman, sweep, self.evaluations)


def partial_evaluation(bellman: Bellman, sweep: Sweep, most: int, give_up: bool = False) -> tuple[Floats, bool]:
    """Follow a sweep's policy until the changes are a hundredth of the sweep's own; say if they got there.

    With `give_up`, stop as soon as the changes shrink far too slowly to get there in `most` sweeps.
    """
    chain, values = bellman.chain(sweep.choice), bellman.advance(sweep)
    first = bellman.spread(sweep.least, sweep.most)
    for count in range(1, most + 1):
        values, *changes = chain.follow(values)
        spread = bellman.spread(*changes)
        if spread <= first / 100 or (give_up and count >= 8 and spread > first * 0.1 ** (count / most)):
            break
    return bellman.recentre(values), spread <= first / 100
