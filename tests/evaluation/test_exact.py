import numpy as np
import pytest

import markovia as mv
from tests.oracles import dense, every_policy, policy_values, random_mdp, random_multichain, sign, stochastic


@pytest.mark.parametrize("seed", range(20))
def test_any_rule_against_its_linear_system(seed):
    random = np.random.default_rng(seed)
    for model in (random_mdp(seed, discount=0.9), random_multichain(seed), random_mdp(seed, horizon=3)):
        every = list(every_policy(model))
        rules = [every[place] for place in random.integers(len(every), size=model.horizon or 1)]
        result = mv.evaluate(model, mv.make_policy(model, *rules))
        assert result.error_bound < 1e-10
        assert result.values == pytest.approx(sign(model) * policy_values(model, *rules), abs=1e-10)


def test_a_stochastic_rule_and_its_chain():
    random = np.random.default_rng(0)
    moves, costs, rule = stochastic(random, 3, 4, 4), random.random((4, 3)), stochastic(random, 4, 3)
    model = mv.MDP(moves, costs=costs, discount=0.9)
    chain, paid = np.einsum("sa,ast->st", rule, moves), (rule * costs).sum(axis=1)
    values = mv.evaluate(model, rule).values
    assert values == pytest.approx(np.linalg.solve(np.eye(4) - 0.9 * chain, paid))
    assert mv.induced_chain(model, rule).transitions[0].toarray() == pytest.approx(chain)
    assert mv.induced_chain(model, rule).rewards[:, 0] == pytest.approx(paid)
    assert mv.q_values(model, values) == pytest.approx(costs + 0.9 * (moves @ values).T)


@pytest.mark.parametrize("seed", range(10))
def test_the_a_priori_count_is_enough(seed):
    model = random_mdp(seed, discount=0.9, terminal=None)
    moves, rewards, values = dense(model)
    for _ in range(mv.iterations_needed(model, 0.01)):
        values = (rewards + 0.9 * (moves @ values).T).max(axis=1)
    assert sign(model) * values == pytest.approx(mv.solve(model).values, abs=0.01)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda cell: "Left", "total reward of this policy is unbounded"),
        (lambda cell: "up", "Did you mean 'Up'"),
        ({(1, 1): "Up"}, r"no action for state \(2, 1\)"),
        (["Up"], "each of the 11 states"),
        (lambda cell: {"Up": 0.5}, "sum to 0.5"),
    ],
)
def test_faulty_rules(rule, message):
    with pytest.raises(mv.MarkoviaError, match=message):
        mv.evaluate(mv.problems.four_by_three(), rule)


def test_the_4x3_policy_changes_where_russell_and_norvig_say():
    regimes = mv.sweep(lambda reward: mv.problems.four_by_three(step_reward=reward), -0.3, -0.01, points=6)
    assert [regime.high for regime in regimes[:-1]] == pytest.approx(
        [-0.0850, -0.0448, -0.0274, -0.0221], abs=1e-4
    )
    assert [regime.policy.action((4, 1)) for regime in regimes] == ["Left"] * 4 + ["Down"]


def test_ties_make_no_change():
    assert len(mv.sweep(lambda x: mv.MDP([[[1]]] * 2, [[x * 0.1 * 3, x * 0.3]], discount=0.9), 0, 1)) == 1
