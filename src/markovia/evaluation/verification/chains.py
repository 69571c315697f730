"""Solving for the value of a Markov chain."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import bicgstab, splu

from markovia.evaluation.verification.facts import Facts, Range
from markovia.models.arrays import Flags, Floats, Sparse


def under(facts: Facts, rule: Sparse) -> Facts:
    """Return the chain that a rule, by state and pair, makes of a model."""
    moves, rewards = sparse.csr_array(rule @ facts.moves), np.asarray(rule @ facts.rewards)
    return replace(facts, moves=moves, rewards=rewards, owners=np.arange(facts.size))


def solver(moves: Any) -> Callable[[Floats], Floats]:
    """Return a function that solves x = b + moves @ x. Nothing rests on its accuracy: residuals are checked."""
    matrix = sparse.csc_array(sparse.eye_array(moves.shape[0]) - moves)
    factors = cache(lambda: splu(matrix))

    def solve(right: Floats) -> Floats:
        unit = float(np.abs(right).max()) or 1.0
        # Factors fill in on a large model that mixes well, and there a few iterations do.
        if len(right) > 2000 and not factors.cache_info().currsize:
            with np.errstate(all="ignore"):
                x = bicgstab(matrix, right / unit, rtol=1e-14, maxiter=400)[0]
                if np.abs(matrix @ x - right / unit).max() < 1e-12 * np.abs(x).max(initial=1):
                    return np.asarray(unit * x)
        return np.asarray(factors().solve(right))

    return solve


class LongRun(NamedTuple):
    """An undiscounted chain's gain and bias, the steps to its reference states, and the states that recur."""

    gain: Floats
    bias: Floats
    steps: Floats
    recurrent: Flags


def long_run(chain: Facts) -> LongRun:
    """Solve a chain by cutting each recurrent class at a state that it often visits."""
    links = chain.moves.tocoo()
    count, label = connected_components(links, connection="strong")
    recurrent = np.bincount(label[links.row], label[links.row] != label[links.col], count)[label] == 0
    visits = np.ones(chain.size)
    for _ in range(100 if np.bincount(label[recurrent]).max() > 1 else 0):
        visits = (visits + visits @ chain.moves) / 2
    order = np.argsort(-visits, kind="stable")
    reference = np.zeros(chain.size, dtype=bool)
    reference[order[np.unique(label[order], return_index=True)[1]]] = True
    reference &= recurrent
    solve = solver(chain.moves @ sparse.diags_array(1.0 * ~reference))
    steps = solve(np.ones(chain.size))
    by_class = np.where(reference, solve(chain.rewards) / steps, 0)
    same = np.ptp(by_class[reference]) == 0
    gain = np.full(chain.size, by_class[reference][0]) if same else solve(np.asarray(chain.moves @ by_class))
    return LongRun(gain, np.where(reference, 0, solve(chain.rewards - gain)), steps, recurrent)


def undiscounted_range(chain: Facts, run: LongRun) -> Range:
    """Bound a chain's gain, or its total reward, by the residuals of its equations."""
    drift = np.abs(chain.moves @ run.gain - run.gain).max() + chain.noise(run.gain)
    drift *= (np.ptp(run.gain) > 0) * 2 * run.steps[~run.recurrent].max(initial=0)
    residual = np.abs(chain.q(run.bias) - run.bias - run.gain) + chain.noise(run.bias)
    doubt = residual[run.recurrent].max() + drift
    if chain.criterion == "average":
        return Range(run.gain - doubt, run.gain + doubt)
    endless = chain.leading_to(run.recurrent & (chain.rewards != 0))
    error = 2 * run.steps * residual[~endless].max(initial=0)
    low = np.where(endless, -np.inf, run.bias - error)
    return Range(low, np.where(endless, np.where(run.gain < -doubt, -np.inf, np.inf), run.bias + error))
