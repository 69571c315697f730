"""The default method for MDPs."""

import itertools
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from markovia.solvers.linear import DENSE_LIMIT, is_banded
from markovia.solvers.mdp.bellman import Bellman, Elimination, Sweep, magnitude
from markovia.solvers.mdp.method import SweepingMethod
from markovia.solvers.mdp.modified_policy_iteration import partial_evaluation
from markovia.solvers.mdp.ordered import OrderedSweeps, backward_order
from markovia.solvers.mdp.policy_iteration import improvements

# A policy mixes quickly if this many sweeps cut the span of the changes a hundredfold.
QUICK_MIXING = 30
# Policy iteration that needs more steps than this is carrying news across a long model, a step at a time.
FEW_IMPROVEMENTS = 12
# A model is deep if some states are more moves apart than this.
DEEP = 40


@dataclass(frozen=True)
class Automatic(SweepingMethod):
    """Chooses from the model's structure.

    Modified policy iteration runs while the policies mix quickly. After that, a deep model with goals gets
    Gauss-Seidel sweeps back from the goals, and any other gets policy iteration. If either is slow to finish,
    the two alternate. Under a horizon this is backward induction.
    """

    name = "auto"
    _inductive = True

    def _sweeps(self, bellman: Bellman) -> Iterator[Sweep]:
        elimination = Elimination(bellman)
        sweep = bellman.first_sweep(elimination)
        yield sweep
        large = bellman.n_states > DENSE_LIMIT
        if large and not bellman.ends:
            sweep = yield from _while_mixing(bellman, sweep, elimination)
        towards_goals = large and not bellman.recurs and _has_far_goals(bellman, sweep)
        if not towards_goals:
            for count, sweep in enumerate(improvements(bellman, sweep, elimination)):  # noqa: B020
                yield sweep
                if count > FEW_IMPROVEMENTS and not bellman.recurs:
                    break
            else:
                return
        yield from _alternating(bellman, sweep, towards_goals)


def _while_mixing(bellman: Bellman, sweep: Sweep, elimination: Elimination) -> Generator[Sweep, None, Sweep]:
    for _ in range(2 * FEW_IMPROVEMENTS):
        values, mixed = partial_evaluation(bellman, sweep, QUICK_MIXING, give_up=True)
        if not mixed:
            break
        sweep = bellman.backup(values, sweep.choice, elimination)
        yield sweep
    return sweep


def _has_far_goals(bellman: Bellman, sweep: Sweep) -> bool:
    structure = bellman.structure
    if not structure.absorbing.any():
        return False
    return not is_banded(structure.graph()) and structure.depth > DEEP


def _alternating(bellman: Bellman, sweep: Sweep, afresh: bool) -> Iterator[Sweep]:
    order, values = backward_order(bellman)
    ordered = OrderedSweeps(bellman, order)
    steps_ahead = 2 * bellman.structure.depth + 1 if bellman.ends else 1 / (1 - bellman.discount)
    threshold = bellman.budget.tolerance / (3 * steps_ahead)
    most = bellman.structure.depth / 2 + 10
    idle = 0
    for count in itertools.count():
        if count or not afresh:
            values, most = bellman.values_of(sweep.choice, values), 10
            if not np.isfinite(values).all():
                return
            previous, sweep = sweep, bellman.backup(bellman.recentre(values), sweep.choice)
            yield sweep
            idle = idle + 1 if np.array_equal(previous.choice, sweep.choice) else 0
            if idle:
                yield from improvements(bellman, sweep)
                return
        values = ordered.settle(values, max(threshold, 1e-15 * magnitude(values)), most)
        sweep = bellman.backup(bellman.recentre(values), sweep.choice)
        yield sweep
