"""Policy iteration."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markovia.solvers.mdp.bellman import Bellman, Elimination, Sweep
from markovia.solvers.mdp.method import SweepingMethod


@dataclass(frozen=True)
class PolicyIteration(SweepingMethod):
    """Howard's policy iteration.

    Each step solves one sparse linear system, and few steps are needed. Prefer it when the discount is
    close to 1; prefer `ModifiedPolicyIteration` when the model is large and mixes quickly.
    """

    name = "policy-iteration"

    def _sweeps(self, bellman: Bellman) -> Iterator[Sweep]:
        sweep = bellman.first_sweep()
        yield sweep
        yield from improvements(bellman, sweep)


def improvements(
    bellman: Bellman, sweep: Sweep, elimination: Elimination | None = None, accuracy: float = 0
) -> Iterator[Sweep]:
    """Evaluate and improve a sweep's policy until it stops changing."""
    repeats = 0
    # Evaluating an unchanged policy again refines the solution of its linear system.
    while repeats < 4:
        values, evaluated = bellman.evaluate(sweep, 0 if repeats > 1 else accuracy)
        if not np.isfinite(values).all():
            return
        sweep = bellman.backup(values, evaluated, elimination)
        yield sweep
        repeats = repeats + 1 if np.array_equal(sweep.choice, evaluated) else 0
