"""Other people's files, against other people's answers."""

import pytest

import markovia as mv
from benchmarks.reference import ABSENT, MODELS, known_intervals, overlaps, table
from markovia.solvers.registry import methods_for

pytestmark = pytest.mark.skipif(not MODELS.is_dir(), reason=ABSENT)

FILES = [row for row in table("index.tsv") if row["kind"] in ("pomdp", "mdp", "pomdpx")]
OTHER_SEARCHES = ("qclp", "gradient-ascent", "gpomdp", "pegasus", "finite-history", "reactive", "neural")
FAULTS = {
    "pobax/paint.POMDP": "line 80: .* 'paint' into state 'TERM' sum to 2",
    **{f"pomdp-solve/ejs{number}.POMDP": "no discount" for number in (4, 5, 6, 7)},
}


@pytest.mark.filterwarnings("ignore:.*The bounds hold")
@pytest.mark.parametrize("row", FILES, ids=lambda row: row["file"])
def test_each_file_loads_and_overlaps_the_peers_or_has_a_true_fault(row):
    if row["file"] in FAULTS:
        with pytest.raises(mv.MarkoviaError, match=FAULTS[row["file"]]):
            mv.load(MODELS / row["file"])
        return
    model = mv.load(MODELS / row["file"])
    assert (model.n_states, model.n_actions) == (int(row["states"]), int(row["actions"]))
    if expected := known_intervals(row["file"]):
        # The searches among controllers all prove their bounds in one way, so two stand for the rest.
        for method in (x for x in list(methods_for(model))[1:] if x not in OTHER_SEARCHES):
            try:
                solution = mv.solve(model, method, time_limit=0.2 if method == "sarsop" else 0.04)
            except mv.MarkoviaError as error:
                if method == "bpi" and "the memory limit" in str(error):
                    continue
                raise
            assert all(overlaps((solution.lower, solution.upper), theirs) for theirs in expected), method


@pytest.mark.parametrize(
    "row",
    [x for x in table("expected.tsv") if x["computed_by"].startswith("pomdp-solve")],
    ids=lambda x: f"{x['file']}-{x['horizon']}",
)
def test_each_exact_answer(row):
    horizon = None if row["horizon"] == "inf" else int(row["horizon"])
    solution = mv.solve(
        mv.load(MODELS / row["file"], horizon=horizon), "incremental-pruning", tolerance=1e-5, time_limit=60
    )
    assert solution.status == "converged"
    assert overlaps((solution.lower, solution.upper), (row["lower"], row["upper"]))


def test_the_flat_hide_and_seek_file_is_ours_and_has_a_visible_variable():
    theirs = mv.load(MODELS / "libpomdp/map-L3.pomdp", horizon=10)
    with pytest.warns(mv.MarkoviaWarning, match="spans"):
        ours = mv.problems.hide_and_seek("L", 3, 3).to_pomdp()
    values = [
        mv.solve(model, visible=visible).lower for model in (ours, theirs) for visible in (None, "auto")
    ]
    assert values == pytest.approx([values[0]] * 4)
    assert max(map(len, theirs.visible_groups())) == 2
