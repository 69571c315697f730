"""The value of following a given policy."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from markovia.models.arrays import EPSILON, Sparse, from_rows, row_of_each_entry
from markovia.models.model import Model
from markovia.models.pairs import Pairs
from markovia.solvers.budget import Budget
from markovia.solvers.mdp.automatic import Automatic
from markovia.solvers.mdp.bellman import magnitude
from markovia.solvers.mdp.estimate import Estimate
from markovia.solvers.mdp.method import Problem


def pair_weights(model: Model, rule: Sparse) -> Sparse:
    """Turn action probabilities by state into the probability of each pair."""
    taken = model._pairs_taken(row_of_each_entry(rule), rule.indices)
    return from_rows(rule.indptr, taken, rule.data, len(model._pairs.rewards))


def induced(pairs: Pairs, weights: Sparse) -> Pairs:
    """Return the chain that results from mixing each state's pairs."""
    moves = (weights @ pairs.transitions).sorted_indices()
    size = pairs.n_states
    moves = from_rows(moves.indptr, moves.indices, moves.data, size)
    return Pairs(
        np.arange(size + 1, dtype=np.int32),
        np.zeros(size, dtype=np.int32),
        moves,
        np.asarray(weights @ pairs.rewards),
    )


def following(
    problem: Problem, weights_at: Callable[[int], Sparse], budget: Budget, tolerance: float
) -> Estimate:
    """Bound a policy's values. `weights_at` gives the pairs' probabilities after a number of decisions."""
    pairs = problem.pairs
    if problem.horizon is None:
        return Automatic()._finish(replace(problem, pairs=induced(pairs, weights_at(0))), budget, tolerance)
    values, error = problem.final, 0.0
    relative = (2 * pairs.longest_row + 2 * int(np.diff(pairs.first).max()) + 4) * EPSILON
    for step in reversed(range(problem.horizon)):
        budget.check()
        weights = weights_at(step)
        error = problem.discount * error + relative * (
            magnitude(values) + magnitude(weights @ np.abs(pairs.rewards))
        )
        values = weights @ (pairs.rewards + problem.discount * (pairs.transitions @ values))
    return Estimate(values, -error, error, lambda: pairs.first[:-1])
