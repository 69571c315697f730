import numpy as np
import pytest

import markovia as mv
from tests.oracles import random_mdp


@pytest.mark.parametrize("seed", range(20))
def test_the_mean_is_the_policys_value(seed):
    model = random_mdp(seed, discount=0.8)
    solution = mv.solve(model)
    estimate = mv.simulate(model, solution.policy, seed=seed)
    assert abs(estimate.mean - solution.lower) <= 4 * estimate.standard_error + 1e-4


def test_a_seed_repeats_the_run():
    model = mv.problems.tiger()
    policy = mv.solve(model).policy
    first, second, other = (
        mv.simulate(model, policy, episodes=50, steps=20, seed=seed) for seed in (1, 1, 2)
    )
    assert np.array_equal(first.returns, second.returns)
    assert not np.array_equal(first.returns, other.returns)


def test_a_terminal_state_pays_its_value_once():
    model = mv.MDP([[[0, 1], [0, 1]]], [1, 5], discount=0.5, terminal={1: 10}, start=0)
    assert mv.simulate(model, mv.solve(model).policy, episodes=2, steps=1).mean == 6


def test_an_estimate_cut_short_says_so():
    model = mv.MDP([[[1]]], [1], discount=0.99999)
    with pytest.warns(mv.MarkoviaWarning, match="had not ended"):
        mv.simulate(model, mv.solve(model).policy, episodes=1)
