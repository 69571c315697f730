"""Exact POMDP solving, against pomdp-solve."""

import statistics
import tempfile
import warnings
from pathlib import Path

import markovia as mv
from benchmarks.harness import header, installed, measure, public_files, row, timed, verdict
from benchmarks.reference import MODELS, overlaps

HORIZONS = {
    "pomdp-solve/4x3.95.POMDP": 9,
    "pomdp-solve/shuttle.95.POMDP": 8,
    "classic/network.pomdp": 20,
    "pomdp-solve/uav-search.raissa-bravo.orig.POMDP": 5,
    "classic/marking.pomdp": None,
}


def ours(model, **settings):
    """Return the median time of three solves, and a solution. With no horizon it stops as pomdp-solve does."""
    method = mv.IncrementalPruning(stop="exact")
    solutions = [mv.solve(model, method, time_limit=600, **settings) for _ in range(3)]
    return statistics.median(solution.seconds for solution in solutions), solutions[0]


def pomdp_solve(file, model):
    """Return pomdp-solve's time, and its value at the start."""
    with tempfile.TemporaryDirectory() as folder:
        horizon = ["-horizon", model.horizon] if model.horizon else []
        run = measure("pomdp-solve", "-pomdp", file, "-o", "out", *horizon, folder=folder)
        return run.seconds, mv.load_policy(Path(folder, "out.alpha"), model).value(model.start)


def flattened(model):
    """Return a MOMDP's flat form, whose agent does not see the first visible value."""
    with warnings.catch_warnings(action="ignore", category=mv.MarkoviaWarning):
        return model.to_pomdp()


def run(options):
    """Both sides prune at 1e-9 on one thread. Both times include reading the file."""
    names, with_peer = public_files(HORIZONS, options), installed("pomdp-solve")
    header("File", "Horizon", "Markovia, s", "pomdp-solve, s", "Times faster", "Answers")
    ratios = []
    for name in names:
        model, reading = timed(mv.load, MODELS / name, horizon=HORIZONS[name])
        seconds, solution = ours(model)
        cells = [None] * 3
        if with_peer:
            theirs, value = pomdp_solve(MODELS / name, model)
            ratios.append(theirs / (reading + seconds))
            cells = [
                theirs,
                ratios[-1],
                verdict(overlaps((solution.lower, solution.upper), (value, value)), name),
            ]
        row(name, HORIZONS[name] or "to convergence", reading + seconds, *cells)
    if ratios:
        row("Geometric mean", None, None, None, statistics.geometric_mean(ratios), None)
