"""Running APPL's pomdpsol and reading its console."""

import re
from dataclasses import dataclass

from benchmarks.harness import peer


@dataclass
class Result:
    """The load time, the (seconds, lower, upper) of each progress line, and the peak memory."""

    load: float
    trace: list
    megabytes: float


def solve(file, *arguments, until=None):
    """Solve a file. APPL's clock is CPU time, and leaves out loading."""
    run = peer("pomdpsol", file, ["{}", *arguments], until)
    lines = [line.split() for line in run.out.splitlines() if re.match(r" *[\d.]+ +\d+ +\d+ ", line)]
    trace = [(float(line[0]), float(line[3]), float(line[4])) for line in lines]
    return Result(float(re.search(r"loading time *: *([\d.]+)", run.out)[1]), trace, run.megabytes)
