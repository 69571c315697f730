import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.oracles import optimal_values

EXAMPLES = Path(__file__).parent.parent / "examples"


def run(name, capsys):
    names = runpy.run_path(str(EXAMPLES / name))
    return names, capsys.readouterr().out.splitlines()[-1]


def test_maintenance(capsys):
    names, decision = run("maintenance.py", capsys)
    assert decision.startswith("Decision: service it")
    assert names["best"].policy.action("worn") == "service"
    assert np.allclose(optimal_values(names["press"]), names["best"].lower)
    assert names["best"].lower > names["habit"].upper


def test_screening(capsys):
    names, decision = run("screening.py", capsys)
    assert decision.startswith("Decision: follow the card")
    assert names["saving"] > 0.1
    assert names["card"].upper == pytest.approx(names["best"].lower, rel=0.03)


def test_control(capsys):
    assert run("control.py", capsys)[1].startswith("Decision: switch")
