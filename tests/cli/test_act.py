"""The commands that take a saved policy: act, verify and simulate."""

import io
import json
import subprocess
import sys

import numpy as np
import pytest

import markovia as mv
from tests.oracles import EXAMPLES, random_momdp

TIGER = EXAMPLES / "tiger.pomdp"


@pytest.fixture
def talk(run, monkeypatch):
    def call(model, *lines, flags=()):
        mv.save(model, "m.pomdpx" if isinstance(model, mv.MOMDP) else "m.pomdp")
        name = "m.pomdpx" if isinstance(model, mv.MOMDP) else "m.pomdp"
        assert run("solve", name, "-o", "p.npz", "--tolerance", 1e-3).status == 0
        monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(lines)))
        return run("act", name, "p.npz", *flags)

    return call


def test_a_program_drives_act_through_a_pipe(tmp_path):
    mv.save(mv.solve(mv.load(TIGER), tolerance=1e-6).policy, tmp_path / "p.npz")
    command = [sys.executable, "-m", "markovia", "act", TIGER, tmp_path / "p.npz", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(line):
            print(line, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        first = json.loads(process.stdout.readline())
        assert (first["action"], first["belief"]) == ("listen", {"tiger-left": 0.5, "tiger-right": 0.5})
        assert first["values"]["listen"] == pytest.approx(19.371368, abs=1e-4)
        assert first["values"]["open-left"] == pytest.approx(-45 + 0.95 * 19.371368, abs=1e-4)
        assert ask("hear-left")["belief"]["tiger-left"] == pytest.approx(0.85)
        assert "Did you mean 'hear-left'" in ask("haer-left")["error"]
        assert "not valid JSON" in ask("{oops")["error"]
        assert "Did you mean 'observation'" in ask('{"obsrvation": 1}')["error"]
        assert ask('{"observation": "hear-left"}')["action"] == "open-right"
        assert ask('{"observation": "hear-left", "action": "listen"}')["belief"]["tiger-left"] > 0.99
        assert ask('{"reset": true}') == first
        process.stdin.close()
    assert process.returncode == 0


def test_a_person_walks_the_grid(talk):
    result = talk(mv.problems.four_by_three(), "4 3", "(1, 2)", "", "1,3", "[2, 3]", "3 3", "4 3", "1 1")
    assert [line for line in result.out.splitlines() if line.startswith("step")] == [
        *(f"step {k}: {action}" for k, action in enumerate(["Up", "Up", "Right", "Right", "Right"])),
        "step 5: the episode has ended",
    ]
    assert "Up: 0.705308" in result.out
    assert "line 1: the state (4, 3) cannot follow action 'Up' in (1, 1)" in result.err
    assert (result.status, result.err.count("error")) == (0, 2)


def test_an_impossible_observation_is_reported_and_labels_stay_text(talk):
    model = mv.POMDP(
        [np.eye(2)], [np.eye(2)], [1, 2], horizon=3, observations=["a", "b"], actions=["\x1b[2J"]
    )
    result = talk(model, "a", "b", "A", "a", "a")
    assert "line 2: the observation 'b' cannot follow" in result.err
    assert "step 3: the episode has ended" in result.out
    assert "\x1b" not in result.out + result.err


def test_a_momdp_is_told_its_visible_value(talk):
    model = random_momdp(2, discount=0.3, start=None, terminal=None)
    row = next(mv.simulate(model, mv.solve(model).policy, trajectories=True, seed=0).trajectories())
    result = talk(model, str(row["state"][0]), "nonsense", "{} {}".format(*row["observation"]))
    assert result.out.startswith("step 0: say where you start")
    assert "step 1" in result.out
    assert result.err.count("error") == 1


@pytest.mark.parametrize("settings", [{"discount": 0.9}, {"horizon": 4}])
def test_an_agents_best_action_value_is_the_optimum(settings):
    model = mv.problems.four_by_three().replace(**settings)
    solution = mv.solve(model)
    assert max(solution.policy.agent(model).action_values().values()) == pytest.approx(
        solution.lower, abs=1e-5
    )


def test_verify_exits_with_one_only_for_a_false_claim(run, tmp_path):
    run("solve", TIGER, "--proof", "-o", "p.npz")
    result = run("verify", TIGER, "p.npz", "--json")
    assert (result.status, result.json["verdict"]) == (0, "confirmed")
    assert result.json["lower"] <= 19.371368 <= result.json["upper"] < 19.373
    assert run("verify", EXAMPLES / "4x3.mdp", "p.npz").status == 1
    (tmp_path / "p.alpha").write_text("0\n30 30\n")
    assert (run("verify", TIGER, "p.alpha").status, run("verify", TIGER, "missing.npz").status) == (1, 2)
    (tmp_path / "p.alpha").write_text("0\n1 2 3 4\n")
    assert run("verify", TIGER, "p.alpha").status == 1
    run("solve", EXAMPLES / "4x3.mdp", "-o", "p.csv")
    assert run("verify", EXAMPLES / "4x3.mdp", "p.csv", "--json").json["verdict"] == "confirmed"


def test_simulate_compares_policies_and_saves_steps(run, tmp_path):
    run("solve", TIGER, "-o", "p.npz")
    run("solve", TIGER, "--method", "blind", "-o", "q.npz")
    fields = run("simulate", TIGER, "p.npz", "q.npz", "--seed", 0, "--json").json
    low, high = fields["others"][0]["difference"]["interval"]
    assert low - 1 < -39.37 < high + 1
    assert run("simulate", TIGER, "p.npz", "--episodes", 2, "--steps", 3, "-o", "s.csv").status == 0
    assert len((tmp_path / "s.csv").read_text().splitlines()) == 7
