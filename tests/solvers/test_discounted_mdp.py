"""Every method that accepts a discounted MDP, against enumeration of all policies."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import markovia as mv
from markovia.solvers.registry import methods_for
from tests.oracles import optimal_values, policy_values, random_mdp, sign

METHODS = list(methods_for(random_mdp(0, discount=0.9)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(40))
def test_bounds_hold_wherever_the_solver_stops(method, seed):
    model = random_mdp(seed, discount=[0, 0.5, 0.9, 0.99][seed % 4])
    optimum = optimal_values(model)
    for most in (1, 2, 3, 10, None):
        solution = mv.solve(model, method, max_iterations=most)
        assert solution.lower - 1e-11 <= model.start @ optimum <= solution.upper + 1e-11
        assert np.abs(solution.values - optimum).max() <= solution.error_bound + 1e-11
        earned = model.start @ policy_values(model, [solution.policy.action(state) for state in model.states])
        assert earned >= min(sign(model) * solution.lower, sign(model) * solution.upper) - 1e-11
    assert solution.status == "converged"
    assert solution.upper - solution.lower <= 1e-6


@pytest.mark.filterwarnings("ignore::markovia.MarkoviaWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(10))
def test_bounds_count_rounding(method, seed):
    random = np.random.default_rng(seed)
    rewards, discount = random.normal(size=2) * 1e9, 0.9
    solution = mv.solve(mv.MDP([[[0, 1], [1, 0]]], rewards, discount=discount, start=0), method, tolerance=0)
    first, second, gamma = map(Fraction, (*rewards, discount))
    assert solution.status == "stalled"
    assert Fraction(solution.lower) <= (first + gamma * second) / (1 - gamma**2) <= Fraction(solution.upper)


@pytest.mark.parametrize("method", ["value-iteration", "policy-iteration", "modified-policy-iteration"])
@pytest.mark.parametrize("reach", [3, 20_000])
def test_a_large_model_satisfies_bellmans_equation_on_any_number_of_threads(method, reach):
    random, size = np.random.default_rng(1), 20_000
    rows = np.repeat(np.arange(size), 4)
    columns = np.clip(rows + random.integers(-reach, reach, (3, 4 * size)), 0, size - 1)
    moves = [sparse.csr_array((np.full(4 * size, 0.25), (rows, c)), shape=(size, size)) for c in columns]
    rewards = random.random((size, 3))
    one, two = (mv.solve(mv.MDP(moves, rewards, discount=0.9), method, threads=n) for n in (1, 2))
    backup = (rewards + 0.9 * np.column_stack([move @ one.values for move in moves])).max(axis=1)
    assert np.abs(backup - one.values).max() <= 2 * one.error_bound <= 1e-6
    assert np.array_equal(one.values, two.values)
