"""The bounds that a point-based search starts from. Each is sound however early it is cut short."""

import numpy as np

from markovia import _native
from markovia.models.arrays import Floats
from markovia.models.pairs import Pairs
from markovia.solvers.budget import Budget
from markovia.solvers.kernels import spans
from markovia.solvers.mdp.bellman import Bellman, Sweep, until_stalled
from markovia.solvers.mdp.criteria.discounted import extrapolation
from markovia.solvers.mdp.modified_policy_iteration import ModifiedPolicyIteration
from markovia.solvers.mdp.policy_iteration import PolicyIteration


def blind_vectors(pairs: Pairs, discount: float, budget: Budget, accuracy: float, until: float) -> Floats:
    """Return, for each action, a vector at most the value of repeating it, and at most its own backup."""
    n_actions = len(pairs.rewards) // pairs.n_states
    vectors = np.empty((n_actions, pairs.n_states))
    for action in range(n_actions):
        share = budget.elapsed + (until - budget.elapsed) / (n_actions - action)
        chain = pairs.select(pairs.first[:-1] + action)
        sweep = _solved(Bellman(chain, discount, budget), accuracy, share)
        least = float(chain.rewards.min()) / (1 - discount)
        vectors[action] = np.maximum(sweep.after + extrapolation(sweep, discount / (1 - discount))[0], least)
    return vectors


def fully_observed_bound(
    pairs: Pairs, discount: float, budget: Budget, accuracy: float, until: float
) -> Floats:
    """Return an upper bound on each pair's Q-value from the underlying MDP (QMDP)."""
    sweep = _solved(Bellman(pairs, discount, budget), accuracy, until)
    values = sweep.after + extrapolation(sweep, discount / (1 - discount))[1]
    return np.asarray(pairs.rewards + discount * (pairs.transitions @ values))


def informed_bound(
    dynamics: _native.Dynamics,
    pairs: Pairs,
    q: Floats,
    discount: float,
    budget: Budget,
    accuracy: float,
    until: float,
) -> Floats:
    """Tighten upper bounds on the Q-values towards Hauskrecht's fast informed bound."""
    n_actions = len(q) // pairs.n_states
    work = spans(pairs.transitions.indptr[pairs.first].astype(np.int64) * 8 * n_actions, budget.threads)
    while budget.elapsed < until:
        before, after = q, np.empty(len(q))
        budget.share(lambda begin, end: dynamics.informed_backup(before, after, begin, end), work)  # noqa: B023
        change = after - before
        least, most = float(change.min()), float(change.max())
        # MacQueen's extrapolation holds here too, and removes the slowest mode of the error.
        q = np.minimum(before, after + discount / (1 - discount) * most)
        if discount * (most - least) <= accuracy * (1 - discount):
            break
    return q


def _solved(bellman: Bellman, accuracy: float, until: float) -> Sweep:
    exact = bellman.n_states <= 200 or bellman.discount > 0.995
    method = PolicyIteration() if exact else ModifiedPolicyIteration()
    for sweep in until_stalled(bellman, method._sweeps(bellman)):
        below, above = extrapolation(sweep, bellman.discount / (1 - bellman.discount))
        if above - below <= accuracy or bellman.budget.elapsed >= until:
            break
    return sweep
