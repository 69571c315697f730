"""Anytime POMDP solving, against APPL's SARSOP."""

from benchmarks import appl
from benchmarks.harness import header, installed, markovia, public_files, row, verdict
from benchmarks.reference import MODELS, overlaps, table

FILES = ["appl/Hallway.pomdp", "appl/Hallway2.pomdp", "appl/TagAvoid.pomdp"]


def run(options):
    """Give both solvers the same time on one thread."""
    names, with_appl = public_files(FILES, options), installed("pomdpsol")
    header("File", "Markovia", "Gap", "APPL", "APPL's gap", "Answers")
    for name in names:
        fields, _ = markovia("solve", MODELS / name, "--time-limit", options.seconds)
        ours = fields["lower"], fields["upper"]
        known = [
            (x["lower"], x["upper"])
            for x in table("expected.tsv")
            if (x["file"], x["horizon"]) == (name, "inf")
        ]
        cells = [None, None]
        if with_appl:
            _, lower, upper = appl.solve(MODELS / name, "--timeout", options.seconds).trace[-1]
            known.append((lower, upper))
            cells = [f"{lower:.4f} to {upper:.4f}", upper - lower]
        right = all(overlaps(ours, theirs) for theirs in known)
        row(name, "{:.4f} to {:.4f}".format(*ours), ours[1] - ours[0], *cells, verdict(right, name))
