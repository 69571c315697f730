import numpy as np
import pytest

import markovia as mv


def test_the_car_dealer_orders_up_to_a_level_when_low():
    model = mv.problems.car_dealer()
    policy = mv.solve(model).policy
    ordering = [stock for stock in model.states if policy.action(stock)]
    assert ordering == list(range(len(ordering)))
    assert len({stock + policy.action(stock) for stock in ordering}) == 1
    assert model.rewards[0, 1] == pytest.approx(12 * (1 - np.exp(-3)) - 10 - 2 - 0.2)


def test_a_grid_with_terrain():
    model = mv.problems.grid_world(
        "S ~ G\n. . .", slip=0, step_reward=-1, terrain={"~": -5}, terminal={"G": 0}
    )
    solution = mv.solve(model)
    assert (solution.lower, solution.policy.action((1, 2))) == (pytest.approx(-4), "Down")


@pytest.mark.parametrize(
    ("layout", "message"), [("..\n.", "row 2"), (".x", "column 2 of the map holds 'x'"), ("#", "no open")]
)
def test_a_faulty_map(layout, message):
    with pytest.raises(mv.MarkoviaError, match=message):
        mv.problems.grid_world(layout)
