import numpy as np
import pytest

import markovia as mv
from markovia import plans
from tests.oracles import random_momdp, random_pomdp

TIGER = mv.problems.tiger()
BEST = mv.solve(TIGER).policy


def test_the_tigers_chain():
    first, second = plans.library(TIGER, BEST).chain()
    assert (first.actions, first.observations) == (["listen"] * 2, ["hear-left"] * 2)
    assert first.success_probability == pytest.approx(0.5 * (0.85**2 + 0.15**2))
    assert first.intention["tiger-left"] == pytest.approx(0.85**2 / (0.85**2 + 0.15**2))
    assert (first.reach_probability, first.reach_error, len(first.cycle)) == (1, 0, 3)
    assert (second.actions[0], second.probabilities[0]) == ("open-right", pytest.approx(1))
    assert plans.extract(TIGER, BEST, goal="tiger-left").ending == "goal"
    assert plans.extract(TIGER, BEST, [0.01, 0.99]).actions[0] == "open-left"


def test_the_regret_of_opening_at_once():
    check = plans.obeys(TIGER, BEST, ["open-left", "listen"])
    assert (check.step, check.prescribed) == (1, "listen")
    assert check.regrets == pytest.approx([19.3714 + 45 - 0.95 * 19.3714, 0], abs=0.01)


def test_a_silent_sensor_is_retried():
    sensor = [[0.7, 0.2, 0.1], [0.7, 0, 0.3]]
    model = mv.POMDP([np.eye(2)] * 2, [sensor] * 2, np.eye(2), discount=0.5)
    plan = plans.extract(model, mv.solve(model).policy)
    assert (plan.observations[0], plan.retries[0], plan.probabilities[0]) == (2, True, pytest.approx(2 / 3))
    assert plans.make_plan(model, [0]).probabilities == pytest.approx([2 / 3])


@pytest.mark.parametrize("make", [random_pomdp, random_momdp])
@pytest.mark.parametrize(
    ("seed", "settings"), [(0, {"discount": 0.7}), (1, {"horizon": 3}), (2, {"discount": 0.5})]
)
def test_plans_follow_bayes_rule_and_the_policy(make, seed, settings):
    model = make(seed, **settings)
    policy = mv.solve(model, tolerance=0.01).policy
    plan = plans.library(model, policy, max_beliefs=30).plan()
    assert plan.actions
    for k, action in enumerate(plan.actions):
        assert policy.action(plan.states[k], k) == action
        after, planned = model.update(plan.states[k], action, plan.observations[k]), plan.states[k + 1]
        if make is random_momdp:
            assert after[0] == planned[0]
            after, planned = after[1], planned[1]
        assert list(after[after > 0]) == pytest.approx(list(planned.values()))
    assert plans.obeys(model, policy, plan)
    assert plans.conforms(model, policy, plan)
    assert plan.success_probability <= plan.reach_probability + 1e-12
    runs = [mv.simulate(model, x, episodes=100, steps=8, seed=0) for x in (policy, plans.BDI(model, policy))]
    assert runs[0].mean == pytest.approx(runs[1].mean)


def test_a_controller_gives_plans_too():
    rule = {
        "wait": ("listen", {"hear-left": "right", "hear-right": "left"}),
        "left": ("open-left", dict.fromkeys(TIGER.observations, "wait")),
        "right": ("open-right", dict.fromkeys(TIGER.observations, "wait")),
    }
    policy = mv.make_policy(TIGER, rule)
    library = plans.library(TIGER, policy)
    assert {action for plan in library.chain() for action in plan.actions} == {"listen", "open-right"}
    assert plans.obeys(TIGER, policy, library)


@pytest.mark.parametrize("rule", ["never", 3, "deviation"])
def test_with_a_perfect_sensor_beliefs_behave_as_states(rule):
    world = mv.problems.four_by_three(discount=0.99)
    names = {name: getattr(world, name) for name in ("states", "actions", "start", "terminal", "discount")}
    hidden = mv.POMDP(world.transitions, [np.eye(11)] * 4, -0.04, **names)
    ours, theirs = (
        mv.simulate(x, plans.BDI(x, mv.solve(x).policy, reconsider=rule), episodes=4000, steps=40, seed=0)
        for x in (hidden, world)
    )
    assert abs(ours.mean - theirs.mean) < 5 * ours.standard_error
    ours, theirs = (plans.extract(x, mv.solve(x).policy) for x in (hidden, world))
    assert (ours.actions, ours.reach_probability) == (theirs.actions, pytest.approx(theirs.reach_probability))


def test_an_agent_changes_its_intention():
    agent = plans.BDI(TIGER, BEST).agent(TIGER)
    agent.act()
    agent.observe("hear-right")
    assert agent.intention["tiger-right"] > 0.96
    assert agent.belief == pytest.approx([0.15, 0.85])
