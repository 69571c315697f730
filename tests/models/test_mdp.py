import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import markovia as mv
from tests.oracles import assert_same_model, random_mdp

P = np.array([[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]])
R = np.array([[5.0, 10], [-1, 2]])
NAMES = {"states": ["good", "worn"], "actions": ["wait", "repair"]}


def test_every_form_of_the_arrays_gives_the_same_model():
    by_transition = np.repeat(R.T[:, :, None], 2, axis=2)
    mixed = [sparse.csr_matrix(P[0]), P[1].tolist()]
    forms = [(P.tolist(), R.tolist()), (mixed, sparse.coo_array(R)), (P, by_transition)]
    forms.append((mixed, [sparse.csc_array(by_transition[0]), by_transition[1]]))
    for transitions, rewards in forms:
        assert_same_model(mv.MDP(transitions, rewards, discount=0.9), mv.MDP(P, R, discount=0.9))


def test_rewards_by_transition_are_averaged_and_ignored_where_impossible():
    rewards = np.array([[[2, 4], [0, 10]], [[np.nan, 7], [10, 0]]])
    assert mv.MDP(P, rewards, discount=0.9).rewards == pytest.approx(np.array([[3, 7], [2, 1]]))


def test_a_model_is_immutable_and_independent_of_its_inputs():
    matrices, rewards, start = [sparse.csr_array(p) for p in P], R.copy(), np.array([1.0, 0])
    model = mv.MDP(matrices, rewards, discount=0.9, start=start)
    matrices[0].data[:], rewards[:], start[:] = 0, 0, 0.5
    model.transitions[0].data[:] = 0
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert_same_model(copy, mv.MDP(P, R, discount=0.9, start=0))
        with pytest.raises(AttributeError, match="replace"):
            copy.discount = 0.5
        with pytest.raises(ValueError, match="read-only"):
            copy.start[0] = 0


@pytest.mark.parametrize("start", [(0, 1), {(0, 1): 1}, [1, 0], np.array([1.0, 0])])
def test_a_start_is_a_label_a_mapping_or_a_vector(start):
    assert mv.MDP(P, R, discount=0.9, states=[(0, 1), (1, 1)], start=start).start.tolist() == [1, 0]


@pytest.mark.parametrize("terminal", ["worn", ["worn"], {"worn"}, [False, True], {"worn": 0}, [1]])
def test_terminal_states_are_labels_a_mask_or_a_mapping(terminal):
    assert mv.MDP(P, R, discount=0.9, terminal=terminal, **NAMES).terminal == {"worn": 0}


def test_every_way_to_withhold_an_action_agrees():
    expected = mv.MDP(P, R, discount=0.9, available=[[True, False], [True, True]], **NAMES)
    zeroed, priced = P.copy(), R.copy()
    zeroed[1, 0], priced[0, 1] = 0, -np.inf
    assert expected.available.tolist() == [[True, False], [True, True]]
    assert_same_model(mv.MDP(zeroed, R, discount=0.9, **NAMES), expected)
    assert_same_model(mv.MDP(P, priced, discount=0.9, **NAMES), expected)
    assert_same_model(mv.MDP(P, R, discount=0.9, available={"good": ["wait"]}, **NAMES), expected)


def test_rounded_rows_are_rescaled_with_one_note_when_it_matters():
    quiet = mv.MDP([np.full((12, 12), 0.083333)], np.zeros(12), discount=0.9)
    assert quiet.transitions[0].sum(axis=1) == pytest.approx(1, abs=1e-15)
    with pytest.warns(mv.MarkoviaWarning, match="sum to 0.999 and were rescaled") as notes:
        mv.MDP([np.full((3, 3), 0.333)], np.zeros(3), discount=0.9)
    assert [note.filename for note in notes] == [__file__]


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": changed(P, (1, 1, 1), 0.8)}, "action 'repair' from state 'worn' sum to 0.9, not 1"),
        ({"transitions": changed(P, (0, 1, 1), np.nan)}, "action 'wait' from state 'worn' include nan"),
        ({"transitions": changed(P, (0, 0), [1.5, -0.5])}, "include -0.5"),
        ({"transitions": changed(P, (slice(None), 1), 0)}, "no action is available in state 'worn'"),
        ({"transitions": P[0]}, "three-way array"),
        ({"transitions": np.ones((2, 3, 2))}, r"\[action\]\[state\]\[next state\]"),
        ({"transitions": [P[0], [[1, 0], [1]]]}, r"transitions\[1\] must be a rectangular array"),
        ({"transitions": []}, "at least one action"),
        ({"rewards": changed(R, (1, 0), np.nan)}, "reward of action 'wait' in state 'worn' is nan"),
        ({"rewards": changed(R, (1, 0), np.inf)}, "is inf"),
        ({"rewards": np.zeros(3)}, r"shape \(3,\)"),
        ({"rewards": "ten"}, "real numbers"),
        ({"costs": R}, "either rewards or costs"),
        ({"discount": None}, "needs a discount"),
        ({"discount": 1.5}, "between 0 and 1"),
        ({"discount": "0.9"}, "must be a number"),
        ({"horizon": 0}, "at least 1"),
        ({"criterion": "avrage"}, "Did you mean 'average'"),
        ({"criterion": "average"}, "does not go with discount 0.9"),
        ({"start": [0, 0]}, "start probabilities sum to 0"),
        ({"start": "Good"}, "Did you mean 'good'"),
        ({"terminal": ["wron"]}, "Did you mean 'worn'"),
        ({"terminal": {"worn": np.inf}}, "'worn' must be finite"),
        ({"final_values": [1, 2]}, "need horizon"),
        ({"states": ["a", "a"]}, "'a' is declared twice"),
        ({"states": ["a"]}, "2 states, but states= gives 1 label"),
        ({"states": [["a"], ["b"]]}, "hashable"),
        ({"available": [True, False]}, "for each state and action"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(change, message):
    with pytest.raises(mv.MarkoviaError, match=message):
        mv.MDP(**{"transitions": P, "rewards": R, "discount": 0.9, **NAMES, **change})


@pytest.mark.parametrize("seed", range(20))
def test_replace_equals_building_afresh(seed):
    model = random_mdp(seed, discount=0.9)
    assert_same_model(model.replace(discount=0.5, horizon=3), random_mdp(seed, discount=0.5, horizon=3))
    assert_same_model(model.replace(horizon=3).replace(horizon=None), model)


def test_memory_follows_the_non_zeros():
    size = 100_000
    shift = sparse.csr_array((np.ones(size), (np.arange(size), (np.arange(size) + 1) % size)))
    tracemalloc.start()
    solution = mv.solve(mv.MDP([shift, sparse.eye_array(size)], [shift * 2.0, shift * 0.0], discount=0.5))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.values == pytest.approx(np.full(size, 4))
    assert peak < 500 * size
