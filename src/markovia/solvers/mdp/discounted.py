"""Bounds under the discounted criterion."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from markovia.models.model import Model
from markovia.solvers.budget import Budget
from markovia.solvers.mdp.bellman import Bellman, Sweep
from markovia.solvers.mdp.bounds import bounded_step
from markovia.solvers.method import Step

Sweeps: TypeAlias = Callable[[Bellman], Iterator[Sweep]]


def extrapolation(sweep: Sweep, discount: float) -> tuple[float, float]:
    """Return MacQueen's bounds: the optimum lies within sweep.after + [below, above]."""
    later = discount / (1 - discount)
    return (
        later * (sweep.least - sweep.slack) - sweep.slack,
        later * (sweep.most + sweep.slack) + sweep.slack,
    )


def until_stalled(bellman: Bellman, sweeps: Iterator[Sweep]) -> Iterator[Sweep]:
    """Pass sweeps on until their residual is only rounding."""
    best, idle = float("inf"), 0
    for count, sweep in enumerate(sweeps):
        yield sweep
        spread = bellman.spread(sweep.least, sweep.most)
        best, idle = (spread, 0) if spread < best else (best, idle + 1)
        # Rounding errors can go round a cycle for ever, well above the error of a single sweep.
        if spread <= sweep.slack or (idle > 100 + count // 4 and spread <= 1e6 * sweep.slack):
            return


def discounted_steps(model: Model, budget: Budget, sweeps: Sweeps) -> Iterator[Step]:
    """Run a method's sweeps, with bounds after each."""
    bellman = Bellman(model._pairs, model.discount, budget)

    def step(sweep: Sweep) -> Step:
        below, above = extrapolation(sweep, model.discount)
        return bounded_step(model, sweep.after, below, above, lambda: model._pairs.actions[sweep.choice])

    return map(step, until_stalled(bellman, sweeps(bellman)))
