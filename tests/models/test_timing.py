"""Each timing of the observations, against brute force over histories."""

import collections
import itertools

import numpy as np
import pytest

import markovia as mv
from tests.oracles import stochastic


def best_over_histories(moves, rewards, start, sensors, horizon, discount):
    """Sensors are (emissions, delays by action). A path holds a state and the results still to come."""

    def value(paths, step):
        if step == horizon:
            return 0
        worth = []
        for action, matrix in enumerate(moves):
            groups = collections.defaultdict(lambda: collections.defaultdict(float))
            for ((state, pending), mass), after in itertools.product(paths.items(), range(len(start))):
                for seen in itertools.product(range(2), repeat=len(sensors)):
                    chance, results = mass * matrix[state, after], list(pending)
                    for k, ((emissions, delays), o) in enumerate(zip(sensors, seen, strict=True)):
                        chance *= emissions[action, state if delays[action] else after, o]
                        results.append((step + max(delays[action] - 1, 0), k, o))
                    if chance:
                        now = tuple(x for x in results if x[0] == step)
                        groups[now][after, tuple(x for x in results if x[0] > step)] += chance
            paid = sum(mass * rewards[state, action] for (state, _), mass in paths.items())
            worth.append(paid + discount * sum(value(group, step + 1) for group in groups.values()))
        return max(worth)

    return value({(state, ()): mass for state, mass in enumerate(start)}, 0)


@pytest.mark.parametrize(
    "delays", [[(0, 0)], [(1, 1)], [(2, 2)], [(3, 3)], [(0, 1)], [(3, 1)], [(0, 0), (2, 1)]]
)
@pytest.mark.parametrize("seed", range(3))
def test_each_timing_agrees_with_brute_force(delays, seed):
    random = np.random.default_rng(seed)
    moves = 0.7 * np.eye(3) + 0.3 * stochastic(random, 2, 3, 3)
    rewards, start = (
        np.outer([1, -1, 0.2], [1, -1]) + random.normal(size=(3, 2)) / 5,
        np.array([0.4, 0.4, 0.2]),
    )
    sensors = [(stochastic(random, 2, 3, 2), x) for x in delays]
    model = mv.POMDP(moves, sensors[0][0], rewards, start=start, discount=0.9, horizon=4)
    others = [(emissions, ["a", "b"], dict(enumerate(x))) for emissions, x in sensors[1:]]
    solution = mv.solve(model.with_timing(dict(enumerate(delays[0])), *others), "sarsop", tolerance=1e-8)
    assert solution.lower == pytest.approx(best_over_histories(moves, rewards, start, sensors, 4, 0.9))


def test_the_agent_takes_the_users_own_observations():
    model = mv.problems.tiger().with_timing({"listen": 2})
    agent = mv.solve(model, tolerance=0.1).policy.agent(model)
    assert agent.act() == "listen"
    with pytest.raises(mv.ImpossibleObservationError):
        agent.observe("hear-left")
    agent.observe(None)
    for _ in range(10):
        if agent.act() != "listen":
            break
        agent.observe("hear-left")
    assert agent.act() == "open-right"


@pytest.mark.parametrize(
    ("timing", "message"), [("backwards", "Did you mean 'backward'"), (-1, "a delay"), (40, "states or more")]
)
def test_bad_timings_are_refused(timing, message):
    with pytest.raises(mv.MarkoviaError, match=message):
        mv.problems.tiger().with_timing(timing)
