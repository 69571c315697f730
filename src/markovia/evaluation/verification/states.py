"""Bounds on a policy's value and on the optimum, when the state is seen."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from markovia.evaluation.verification.chains import long_run, solver, under, undiscounted_range
from markovia.evaluation.verification.facts import Facts, Range
from markovia.models.arrays import Floats, Integers, Sparse

Rules = Callable[[int], Sparse]  # By the number of decisions left: the probability of each pair, by state.


def ranges(
    facts: Facts, rules: Rules, n_rules: int, guess: Floats | None = None
) -> Iterator[tuple[Range, Range]]:
    """Yield ever tighter bounds on what a policy earns, and on the optimum."""
    if facts.horizon is not None:
        return _finite(facts, rules, n_rules)
    if facts.discount < 1:
        return _discounted(facts, rules(1), np.zeros(facts.size) if guess is None else guess)
    return _undiscounted(facts, rules(1))


def _by_residual(facts: Facts, before: Floats, after: Floats, steps: float, error: float = 0) -> Range:
    """Bound the values after some more backups: each change is at most the discount times the last."""
    change, later = after - before, facts.discount * facts.weight(steps)
    error = facts.discount**steps * error + (1 + later) * facts.noise(before, after)
    return Range(after + later * change.min() - error, after + later * change.max() + error)


def one_each(facts: Facts, pairs: Integers) -> Sparse:
    """Return the rule that takes one pair in each state."""
    return sparse.csr_array(
        (np.ones(len(pairs)), pairs, np.arange(len(pairs) + 1)), (facts.size, len(facts.rewards))
    )


def _greedy(facts: Facts, scores: Floats, own: Integers, margin: float) -> Integers:
    """Return each state's best pair, keeping its own unless that is worse by a margin."""
    top = facts.best(scores)
    winners = np.flatnonzero(scores == top[facts.owners])
    return np.where(scores[own] >= top - margin, own, winners[np.diff(facts.owners[winners], prepend=-1) > 0])


def _discounted(facts: Facts, rule: Sparse, values: Floats) -> Iterator[tuple[Range, Range]]:
    def exact(chain: Facts) -> Floats:
        return solver(facts.discount * chain.moves)(chain.rewards)

    def bounds(model: Facts, values: Floats) -> Range:
        return _by_residual(model, values, model.best(model.q(values)), np.inf)

    chain = under(facts, rule)
    pairs: Integers = np.ravel(rule.argmax(axis=1))
    yield bounds(chain, values), bounds(facts, values)
    earned = bounds(chain, values := exact(chain))
    while True:
        yield earned, bounds(facts, values)
        pairs, before = _greedy(facts, facts.q(values), pairs, facts.noise(values)), pairs
        if facts.late or (np.array_equal(pairs, before) and rule.nnz == facts.size):
            return
        values = exact(under(facts, rule := one_each(facts, pairs)))


def _finite(facts: Facts, rules: Rules, n_rules: int) -> Iterator[tuple[Range, Range]]:
    own = best = facts.final[0]
    horizon, error = facts.horizon or 0, 0.0
    for done in range(1, horizon + 1):
        before, own, best = (own, best), np.asarray(rules(done) @ facts.q(own)), facts.best(facts.q(best))
        error = facts.discount * error + facts.noise(own, best)
        # From here on the policy repeats one rule.
        if done >= n_rules and (done.bit_count() == 1 or done in (n_rules, horizon)):
            left = horizon - done
            yield (
                _by_residual(facts, before[0], own, left, error),
                _by_residual(facts, before[1], best, left, error),
            )
        if done > n_rules and facts.late:
            return


def _with_stopping(facts: Facts) -> Facts:
    """Add a last state, and a move to it from wherever it is possible to earn nothing for ever."""
    stops = np.append(np.flatnonzero(facts.resting()), facts.size)
    shape = (len(stops), facts.size + 1)
    ending = sparse.csr_array(
        (np.ones(len(stops)), np.full(len(stops), facts.size), np.arange(len(stops) + 1)), shape
    )
    wider = sparse.hstack((facts.moves, sparse.csr_array((len(facts.rewards), 1))))
    order = np.argsort(owners := np.append(facts.owners, stops), kind="stable")
    moves = sparse.csr_array(sparse.vstack((wider, ending), format="csr"))[order]
    return replace(
        facts, moves=moves, rewards=np.pad(facts.rewards, (0, len(stops)))[order], owners=owners[order]
    )


def _undiscounted(facts: Facts, rule: Sparse) -> Iterator[tuple[Range, Range]]:
    """Howard's policy iteration for several recurrent classes: first the gain, then the bias."""
    size, chain = facts.size, under(facts, rule)
    pairs: Integers = np.ravel(rule.argmax(axis=1))
    earned = undiscounted_range(chain, long_run(chain))
    if facts.criterion == "total":
        place = pairs - np.searchsorted(facts.owners, np.arange(size))
        facts = _with_stopping(facts)
        pairs = np.searchsorted(facts.owners, np.arange(size + 1)) + np.append(place, 0)
    for _ in range(10_000):
        run = long_run(chain := under(facts, one_each(facts, pairs)))
        low, high = undiscounted_range(chain, run)
        gains, q = np.asarray(facts.moves @ run.gain), facts.q(run.bias)
        ties = 64 * facts.noise(run.gain), 64 * facts.noise(run.bias)
        better = _greedy(facts, gains, pairs, ties[0])
        if np.array_equal(better, pairs):
            better = _greedy(
                facts, np.where(gains >= gains[pairs][facts.owners] - ties[0], q, -np.inf), pairs, ties[1]
            )
        if np.array_equal(better, pairs):
            yield (
                earned,
                Range(low[:size], (high + ties[1] * (run.steps if facts.criterion == "total" else 1))[:size]),
            )
            return
        ceiling = np.inf if facts.criterion == "total" else (q - run.bias[facts.owners]).max() + ties[1]
        yield earned, Range(low[:size], np.full(size, ceiling))
        if facts.late:
            return
        pairs = better
