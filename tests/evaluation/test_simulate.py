import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import markovia as mv
from tests.oracles import random_mdp, random_momdp, random_pomdp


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


def cases():
    tiger, grid = mv.problems.tiger(), mv.problems.four_by_three()
    momdp, finite = random_momdp(1, discount=0.7), random_pomdp(3, horizon=5)
    sensed = mv.Simulator(_guess, start=_anywhere, actions=[0, 1], discount=0.5)
    return {
        "table": (grid, mv.solve(grid).policy),
        "stochastic": (grid, mv.make_policy(grid, lambda cell: {"Up": 0.5, "Right": 0.5})),
        "vectors": (tiger, mv.solve(tiger).policy),
        "visible": (momdp, mv.solve(momdp, tolerance=0.05).policy),
        "stages": (finite, mv.solve(finite).policy),
        "controller": (tiger, mv.solve(tiger, "hansen").policy),
        "rounded beliefs": (finite := tiger.replace(discount=0.3), mv.solve(finite, "rtdp-bel").policy),
        "simulator": (sensed, mv.solve(sensed, mv.GPOMDP(2, episodes=5), max_iterations=1).policy),
    }


def _guess(state, action, random):
    return (after := _anywhere(random)), after, float(action == state), random.random() < 0.5


def _anywhere(random):
    return int(random.integers(2))


@pytest.fixture(scope="module")
def every():
    return cases()


def test_a_seed_gives_one_result_on_any_threads_or_executor(every):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        for name, (model, policy) in every.items():
            one, *others = (
                mv.simulate(model, policy, episodes=2100, steps=12, seed=3, **x).returns
                for x in ({}, {"threads": 3}, {"executor": processes})
            )
            assert np.ptp(one) > 0, name
            assert all(np.array_equal(one, other) for other in others), name


@pytest.mark.parametrize("name", ["table", "vectors", "visible", "stages", "controller"])
def test_compiled_episodes_take_the_agents_own_actions(name, every):
    model, policy = every[name]
    result, totals = mv.simulate(model, policy, episodes=6, steps=15, trajectories=True, seed=0), np.zeros(6)
    for row in result.trajectories():
        if row["step"] == 0:
            agent = policy.agent(model)
            if name == "visible":
                agent.observe(row["state"][0])
        assert agent.act() == row["action"]
        agent.observe(row.get("observation", row["next_state"]))
        totals[row["episode"]] += model.discount ** row["step"] * row[model.objective]
    assert name == "stages" or totals == pytest.approx(result.returns)


def test_trajectories_are_a_log_that_can_be_learned_from(tmp_path):
    model = mv.MDP([[[0.5, 0.5], [0, 1]]], [1, 0], discount=0.9, states=["=A1", "end"], start="=A1")
    mv.save(mv.simulate(model, mv.solve(model).policy, trajectories=True, seed=0), tmp_path / "steps.csv")
    lines = (tmp_path / "steps.csv").read_text().splitlines()
    assert lines[0] == "episode,step,state,action,reward,next_state,terminated,truncated"
    assert lines[1].startswith("0,0,'=A1,0,1.0,")
    assert len(mv.load_log(tmp_path / "steps.csv")) == len(lines) - 1 == pytest.approx(2000, rel=0.1)
    with pytest.raises(mv.MarkoviaError, match="trajectories=True"):
        mv.save(mv.simulate(model, mv.solve(model).policy), tmp_path / "steps.csv")


def test_intervals_cover_the_truth_as_often_as_they_say(every):
    model, policy = every["table"]
    truth = mv.evaluate(model, policy).lower
    intervals = [mv.simulate(model, policy, episodes=400, seed=seed).interval(0.8) for seed in range(300)]
    assert np.mean([low <= truth <= high for low, high in intervals]) == pytest.approx(0.8, abs=0.07)


def test_pairing_sharpens_a_difference(every):
    model, best = every["table"]
    other = mv.make_policy(model, lambda cell: "Up" if cell == (3, 1) else best.action(cell))
    result = mv.compare(
        model.replace(start={(1, 1): 0.9, (3, 1): 0.1}), {"best": best, "other": other}, episodes=4000, seed=0
    )
    values = [mv.evaluate(model.replace(start={(1, 1): 0.9, (3, 1): 0.1}), x).lower for x in (best, other)]
    difference = result.differences["other"]
    assert abs(difference.mean - (values[1] - values[0])) < 4 * difference.standard_error
    assert difference.standard_error < 0.7 * result.simulations["other"].standard_error
    assert "other" in repr(result)


def test_a_policy_for_continuous_states_runs_in_its_environment():
    car = mv.problems.mountain_car()
    policy = mv.learn(
        mv.learning.collect(car, transitions=3000, uniform=True, seed=0), "grid", discount=0.99
    ).policy
    assert (
        mv.simulate(car, policy, episodes=20, seed=0).mean
        == mv.learning.rollout(car, policy, episodes=20, seed=0).mean
    )
