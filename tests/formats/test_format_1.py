import pytest

import markovia as mv
from markovia.formats.npz import KINDS
from tests.oracles import assert_same_model
from tests.saved import FOLDER, MAZE, POLICIES, TIGER, WORLD


def test_every_kind_has_a_fixture():
    assert {mv.load_policy(path)._kind for path in FOLDER.glob("*.npz")} == set(KINDS)
    assert {path.stem for path in FOLDER.glob("*.npz")} == set(POLICIES)


@pytest.mark.parametrize("name", POLICIES)
def test_a_saved_policy_opens_and_acts(name):
    model, situation, action = POLICIES[name]
    policy = mv.load_policy(FOLDER / f"{name}.npz", model)
    if situation is not None:
        assert policy.action(situation) == action
    if model is not None:
        assert mv.verify(model, policy).verdict != "rejected"
        run, claim = mv.simulate(model, policy, episodes=400, seed=0), policy._claim
        if claim is not None and claim.lower is not None:
            assert abs(run.mean - claim.lower) < 4 * run.standard_error + 1e-3


def test_a_saved_proof_still_proves():
    assert mv.verify(TIGER, mv.load_policy(FOLDER / "alpha-vectors.npz")).upper == pytest.approx(
        19.3714, abs=2e-3
    )


def test_saved_models_and_tables_open():
    assert_same_model(mv.load(FOLDER / "model.mdp"), WORLD.replace(horizon=3))
    assert mv.solve(mv.load(FOLDER / "model.pomdpx")).lower == pytest.approx(mv.solve(MAZE).lower)
    assert mv.evaluate(WORLD, mv.load_policy(FOLDER / "policy.csv", WORLD)).lower == pytest.approx(
        0.705308, abs=1e-6
    )
