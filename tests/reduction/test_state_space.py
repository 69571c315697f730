"""Algorithm 4.1 against its definition."""

import numpy as np
import pytest

import markovia as mv
from markovia.reduction import PISF, factorize_states
from tests.oracles import stochastic

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.random((12, 2))
MODEL = mv.MDP(stochastic(RANDOM, 2, 12, 12), RANDOM.normal(size=(12, 2)), discount=0.8)
CHOSEN = [1, 4, 5, 9]
SHAPES = {
    "gaussian": lambda x: np.exp(-(x**2) / 2),
    "uniform": lambda x: (x <= 1) / 2,
    "linear": lambda x: np.maximum(1 - x, 0),
    "epanechnikov": lambda x: np.maximum(0.75 * (1 - x**2), 0),
}


def shares_of(factors):
    return np.column_stack([factors.recover(unit) for unit in np.eye(len(factors.representatives))])


@pytest.mark.parametrize("neighbours", [None, 2])
@pytest.mark.parametrize("kernel", [*SHAPES, "fuzzy"])
def test_the_factors_follow_their_definition(kernel, neighbours):
    width = 2.5 if kernel == "fuzzy" else 0.9
    factors = factorize_states(
        MODEL,
        CHOSEN,
        points=POINTS,
        kernel=kernel,
        width=width,
        neighbours=neighbours,
        metric="cityblock",
        scale=1,
    )
    distances = np.abs(POINTS[:, None] - POINTS[CHOSEN]).sum(axis=2)
    weights = (distances + 1e-30) ** (-2 / 1.5) if kernel == "fuzzy" else SHAPES[kernel](distances / width)
    weights = weights * (distances.argsort().argsort() < (neighbours or 4))
    weights /= weights.sum(axis=1, keepdims=True)
    for action, moves in enumerate(MODEL.transitions):
        rows = moves.toarray()[CHOSEN]
        assert (factors.memberships[action] @ factors.transitions).toarray() == pytest.approx(weights @ rows)
        assert factors.reduced().transitions[action].toarray() == pytest.approx(rows @ weights)
    assert factors.reduced().states == CHOSEN
    assert np.array_equal(factors.reduced().rewards, MODEL.rewards[CHOSEN])


@pytest.mark.parametrize("kernel", SHAPES)
def test_a_narrow_kernel_gives_each_state_to_the_nearest(kernel):
    factors = factorize_states(MODEL, CHOSEN, points=POINTS, kernel=kernel, width=1e-300, scale=1)
    nearest = np.linalg.norm(POINTS[:, None] - POINTS[CHOSEN], axis=2).argmin(axis=1)
    assert np.array_equal(shares_of(factors), np.eye(4)[nearest])


@pytest.mark.parametrize("placement", ["grid", "k-means", "k-medoids"])
def test_units_and_constant_columns_do_not_matter(placement):
    other = np.column_stack([POINTS * [1e6, 1e-3] + 5, np.full(12, 7)])
    one, two = (factorize_states(MODEL, 4, points=x, placement=placement) for x in (POINTS, other))
    assert one.representatives == two.representatives
    assert shares_of(one) == pytest.approx(shares_of(two), abs=1e-6)


def test_the_most_visited_states_and_duplicate_points():
    assert factorize_states(MODEL, 2, points=POINTS, visits=np.arange(12) % 7).representatives == [5, 6]
    assert len(factorize_states(MODEL, 5, points=np.arange(12) % 2).representatives) == 2


def test_any_metric_on_any_labels():
    words = ["aaa", "aab", "aba", "zzz", "zzy", "zyz"]
    model = mv.MDP([np.eye(6)], np.arange(6), discount=0.5, states=words)
    factors = factorize_states(model, 2, metric=lambda x, y: sum(a != b for a, b in zip(x, y, strict=True)))
    assert factors.representatives == ["aaa", "zzz"]


def test_terminal_states_and_withheld_actions_are_kept():
    world = mv.problems.four_by_three().replace(discount=0.9)
    values = factorize_states(world, 3).values()
    assert [values[world.states.index(end)] for end in world.terminal] == pytest.approx(
        list(world.terminal.values())
    )
    mask = np.column_stack([np.ones(12), np.isin(np.arange(12), [2, 3])]).astype(bool)
    model = mv.MDP(MODEL.transitions, MODEL.rewards, discount=0.8, available=mask)
    factors = factorize_states(model, CHOSEN, points=POINTS)
    assert factors.representatives == sorted([2, *CHOSEN])
    assert factors.memberships[1].sum(axis=1) == pytest.approx(1.0 * mask[:, 1])


def test_growth_ends_with_an_exact_factorization():
    factors = factorize_states(MODEL, points=POINTS, tolerance=1e-6)
    assert mv.solve(MODEL, PISF(factors)).status == "converged"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"representatives": 13}, r"more representatives \(13\) than states \(12\)"),
        ({"representatives": [40]}, "unknown state 40"),
        ({"representatives": []}, "must include a state"),
        ({"points": POINTS[:5]}, "one point for each of the 12 states"),
        ({"points": np.where(np.arange(12) == 3, np.nan, 1)}, "point of state 3"),
        ({"kernel": "gauss"}, "Did you mean 'gaussian'"),
        ({"kernel": "fuzzy", "width": 1}, "above 1"),
        ({"width": 0}, "above 0"),
        ({"metric": "crow"}, "not 'crow'"),
        ({"metric": lambda x, y: -1}, "gives -1 between the states"),
        ({"metric": lambda x, y: 1, "placement": "grid"}, "needs coordinates"),
        ({"placement": "most-visited"}, "needs visits"),
        ({"scale": [1, 0]}, "positive number"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(mv.MarkoviaError, match=message):
        factorize_states(MODEL, **{"representatives": 3, "points": POINTS} | changes)
