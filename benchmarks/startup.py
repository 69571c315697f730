"""Start-up: the whole command on tiger, against importing NumPy and SciPy."""

import statistics
import sys

from benchmarks.harness import header, markovia, measure, row, verdict


def run(options):
    """Alternate the two commands, and compare their medians."""
    ours, theirs = [], []
    for _ in range(15):
        fields, solved = markovia("solve", "examples/tiger.pomdp")
        ours.append(solved.seconds)
        theirs.append(measure(sys.executable, "-c", "import numpy, scipy.sparse").seconds)
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    header("`markovia solve`, s", "Import, s", "Ratio", "Answer")
    row(ours, theirs, ours / theirs, verdict(fields["lower"] <= 19.371368 <= fields["upper"], "tiger"))
