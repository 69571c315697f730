"""Every method that accepts a discounted POMDP, against brute force over histories."""

import numpy as np
import pytest
from scipy import sparse

import markovia as mv
from markovia.solvers.registry import methods_for
from tests.oracles import pomdp_bracket, random_pomdp, sign, stochastic, worst_overclaim

EXACT = ("incremental-pruning", "witness", "enumeration")
METHODS = [name for name in methods_for(mv.problems.tiger()) if name not in EXACT]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(30))
def test_bounds_hold_wherever_the_solver_stops(method, seed):
    model = random_pomdp(seed, discount=[0, 0.3, 0.5, 0.7, 0.95][seed % 5])
    low, high = pomdp_bracket(model)
    for most in (1, 2, 3, 6, 60):
        history = []
        solution = mv.solve(model, method, tolerance=1e-7, max_iterations=most, progress=history.append)
        assert all(step.lower <= high + 1e-11 and low - 1e-11 <= step.upper for step in history)
        promise = min(sign(model) * solution.lower, sign(model) * solution.upper)
        assert sign(model) * solution.policy.value(model.start) >= promise - 1e-11
        assert worst_overclaim(model, solution.policy) <= 1e-11
        if most in (3, 60):
            estimate = mv.simulate(model, solution.policy, episodes=300, seed=seed)
            assert sign(model) * estimate.mean >= promise - 4.5 * estimate.standard_error - 1e-3


@pytest.mark.parametrize("method", ["sarsop", "hsvi", mv.SARSOP(sampled=False)])
def test_tiger(method):
    solution = mv.solve(mv.problems.tiger(), method, tolerance=1e-7)
    assert solution.status == "converged"
    assert (round(solution.lower, 6), round(solution.upper, 6)) == (19.371368, 19.371368)
    assert [solution.policy.action([p, 1 - p]) for p in (0, 0.5, 1)] == ["open-left", "listen", "open-right"]


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_unit_of_reward_does_not_matter(scale):
    tiger = mv.problems.tiger()
    model = mv.POMDP(tiger.transitions, tiger.emissions, tiger.rewards * scale, discount=0.95)
    assert mv.solve(model, tolerance=1e-5 * scale).lower / scale == pytest.approx(19.371368, abs=1e-4)


def rooms(seed, known_start):
    """40 rooms of 3 hidden states, in shuffled order. Each observation names the room."""
    random = np.random.default_rng(seed)
    moves = np.array(
        [np.kron(stochastic(random, 40, 40, density=0.02), stochastic(random, 3, 3)) for _ in range(2)]
    )
    seen = np.array([np.kron(np.eye(40), stochastic(random, 3, 2, density=1)) for _ in range(2)])
    order = random.permutation(120)
    start = (order < 3) / 3 if known_start else None
    return mv.POMDP(
        moves[:, order][:, :, order], seen[:, order], random.normal(size=(120, 2)), discount=0.6, start=start
    )


@pytest.mark.parametrize("known_start", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_blocks_change_no_answer(seed, known_start, monkeypatch):
    model = rooms(seed, known_start)
    split = mv.solve(model, tolerance=0.01)
    assert len(split.policy._stages[0].blocks) > 2
    assert worst_overclaim(model, split.policy) <= 1e-11
    beliefs = stochastic(np.random.default_rng(0), 20, 120, density=0.01)
    assert [split.policy.value(b) for b in beliefs] == pytest.approx(
        (beliefs @ split.policy.vectors.T).max(axis=1)
    )
    monkeypatch.setattr("markovia.solvers.pointbased.blocks.FEWEST_STATES", 1000)
    whole = mv.solve(model, tolerance=0.01)
    assert max(split.lower, whole.lower) <= min(split.upper, whole.upper)
    assert split.status == whole.status == "converged"


def test_many_sparse_observations():
    random = np.random.default_rng(0)

    def rows(width):
        places = (np.repeat(np.arange(800), 4), random.integers(width, size=3200))
        return sparse.csr_array((np.full(3200, 0.25), places), shape=(800, width))

    model = mv.POMDP(
        [rows(800) for _ in range(4)], [rows(6561) for _ in range(4)], random.random((800, 4)), discount=0.9
    )
    solution = mv.solve(model, max_iterations=30)
    estimate = mv.simulate(model, solution.policy, episodes=100, steps=80, seed=0)
    assert (
        solution.lower - 4 * estimate.standard_error
        <= estimate.mean
        <= solution.upper + 4 * estimate.standard_error
    )
