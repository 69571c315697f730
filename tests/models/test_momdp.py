import pickle

import numpy as np
import pytest

import markovia as mv
from tests.oracles import assert_same_model, random_momdp, stochastic

MAZE = mv.problems.hide_and_seek("L", 3, 3, horizon=None, discount=0.9)


def test_split_axes_are_the_flat_order():
    random = np.random.default_rng(0)
    moves, seen, rewards = stochastic(random, 2, 6, 6), stochastic(random, 2, 6, 2), random.random((6, 2))
    sizes = {"visible": 2, "hidden": 3, "discount": 0.9}
    split = mv.MOMDP(
        moves.reshape(2, 2, 3, 2, 3),
        seen.reshape(2, 2, 3, 2),
        rewards.reshape(2, 3, 2),
        start=(1, [0.5, 0.5, 0]),
        **sizes,
    )
    assert_same_model(
        pickle.loads(pickle.dumps(split)),
        mv.MOMDP(moves, seen, rewards, start={(1, 0): 0.5, (1, 1): 0.5}, **sizes),
    )


@pytest.mark.filterwarnings("ignore:the start spans")
@pytest.mark.parametrize("seed", range(10))
def test_the_update_is_that_of_the_flat_form(seed):
    model = random_momdp(seed, discount=0.9)
    flat, hidden = model.to_pomdp(), np.full(len(model.hidden), 1 / len(model.hidden))
    belief = np.append(hidden, np.zeros(model.n_states - len(hidden)))
    for observation in flat.observations:
        try:
            expected = flat.update(belief, 1, observation).reshape(len(model.visible), -1)[observation[0]]
        except mv.ImpossibleObservationError:
            with pytest.raises(mv.ImpossibleObservationError):
                model.update((0, hidden), 1, observation)
        else:
            assert model.update((0, hidden), 1, observation) == (observation[0], pytest.approx(expected))


def test_a_start_that_spans_visible_values_is_pointed_out():
    # Knowing the visible coin is worth 1; guessing it is worth 0.5.
    coin = mv.MOMDP([np.eye(2)] * 2, np.ones((2, 2, 1)), np.eye(2), visible=2, hidden=1, horizon=1)
    with pytest.warns(mv.MarkoviaWarning, match="spans 2 visible values.*worth less"):
        flat = coin.to_pomdp()
    with pytest.warns(mv.MarkoviaWarning, match="worth more"):
        again = mv.MOMDP.from_pomdp(flat)
    values = [mv.solve(model, visible="auto").lower for model in (coin, flat, again)]
    assert values == pytest.approx([1, 0.5, 1])


def test_there_and_back_keeps_the_value():
    model = MAZE.replace(start=((1, 1), np.full(5, 0.2)), horizon=4)
    flat = model.to_pomdp()
    assert 5 < len(flat.visible_groups()) < 25
    again = mv.MOMDP.from_pomdp(flat, lambda state: state[0])
    assert mv.solve(again).lower == pytest.approx(mv.solve(model).lower)
    with pytest.raises(mv.MarkoviaError, match="do not reveal"):
        mv.MOMDP.from_pomdp(flat, lambda state: state[1])
    known = flat.replace(start=((1, 3), (3, 1)))
    assert mv.solve(mv.MOMDP.from_pomdp(known)).lower == pytest.approx(mv.solve(known).lower)


def test_the_agent_sees_the_visible_value_first(tmp_path):
    mv.save(mv.solve(MAZE).policy, tmp_path / "p.npz")
    policy = mv.load_policy(tmp_path / "p.npz")
    agent = policy.agent(MAZE)
    with pytest.raises(mv.MarkoviaError, match="start is uncertain"):
        agent.act()
    agent.observe((1, 3))
    assert agent.act() == policy.action(((1, 3), np.full(5, 0.2))) == "S"
    with pytest.raises(mv.MarkoviaError, match="a pair"):
        agent.observe("unseen")
    agent.observe(((1, 2), (1, 1)))
    assert agent.belief == ((1, 2), pytest.approx([1, 0, 0, 0, 0]))


@pytest.mark.parametrize("hider", ["static", "random", "fleeing"])
def test_the_anytime_solver_agrees_with_the_exact_one(hider):
    model = mv.problems.hide_and_seek("...\n.#.\n...", hider=hider, horizon=None, discount=0.5)
    anytime, exact = mv.solve(model, "sarsop"), mv.solve(model, "incremental-pruning")
    assert max(anytime.lower, exact.lower) <= min(anytime.upper, exact.upper)
    estimate = mv.simulate(model, anytime.policy, seed=0)
    assert abs(estimate.mean - exact.lower) < 4 * estimate.standard_error + 1e-3
