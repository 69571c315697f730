import numpy as np
import pytest

import markovia as mv

TIGER = mv.problems.tiger()
WORLD = mv.problems.four_by_three(discount=0.99)


def test_the_tiger_agent_listens_twice_then_opens():
    agent = mv.solve(TIGER).policy.agent(TIGER)
    for _ in range(2):
        assert agent.act() == "listen"
        agent.observe("hear-left")
    assert agent.belief == pytest.approx([0.969799, 0.030201], abs=1e-6)
    assert agent.act() == "open-right"
    agent.observe("hear-right", action="listen")
    assert agent.belief == pytest.approx([0.85, 0.15])
    agent.reset()
    assert agent.belief.tolist() == [0.5, 0.5]


def test_a_refused_observation_changes_nothing():
    model = mv.problems.tiger(accuracy=1)
    agent = mv.solve(model).policy.agent(model, start="tiger-left")
    with pytest.raises(mv.MarkoviaError, match="call act"):
        agent.observe("hear-left")
    with pytest.raises(mv.ImpossibleObservationError, match="'hear-right' cannot follow action 'listen'"):
        agent.observe("hear-right", action="listen")
    with pytest.raises(mv.MarkoviaError, match="Did you mean 'hear-left'"):
        agent.observe("Hear-left", action="listen")
    assert agent.belief.tolist() == [1, 0]
    assert agent.act() == "open-right"


def test_an_mdp_agent_observes_states():
    policy = mv.solve(WORLD).policy
    agent = policy.agent(WORLD)
    assert agent.act() == "Up"
    agent.observe((1, 3))
    assert agent.act() == "Right"
    unsure = policy.agent(WORLD.replace(start=None))
    with pytest.raises(mv.MarkoviaError, match="start is uncertain"):
        unsure.act()
    unsure.observe((2, 3))
    assert unsure.act() == "Right"


def test_a_policy_knows_its_model():
    policy = mv.solve(TIGER).policy
    with pytest.raises(mv.MarkoviaError, match="another model"):
        policy.agent(WORLD)
    with pytest.warns(mv.MarkoviaWarning, match="other probabilities"):
        policy.agent(mv.problems.tiger(accuracy=0.7))


@pytest.mark.parametrize("belief", [[0.5, 0.4], [1, 0, 0], [2, -1], np.array([np.nan, 1]), "tiger"])
def test_a_bad_belief_is_refused(belief):
    with pytest.raises(mv.MarkoviaError):
        mv.solve(TIGER).policy.action(belief)
