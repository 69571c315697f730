"""Plan libraries: time and space against the number of states."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import markovia as mv
from benchmarks.harness import header, row, verdict


def least_time(call, *arguments):
    """Return the least processor time of five calls."""
    times = []
    for _ in range(5):
        began = time.process_time()
        call(*arguments)
        times.append(time.process_time() - began)
    return min(times)


def measured(side, file):
    """Return the figures for an open grid with its goal in the far corner, and whether its plans are right."""
    model = mv.problems.grid_world(
        "\n".join(["." * (side - 1) + "+", *["." * side] * (side - 2), "S".ljust(side, ".")])
    )
    policy = mv.solve(model).policy
    building = least_time(mv.plans.library, model, policy)
    tracemalloc.start()
    library = mv.plans.library(model, policy)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    saving = least_time(mv.save, library, file)
    right = len(library) == side**2 - 1 and len(library.plan().actions) == 2 * side - 2
    figures = [building * 1e3, held / 1e6, peak / 1e6, saving * 1e3, file.stat().st_size / 1e6]
    return figures, right and mv.plans.obeys(model, policy, library)


def run(options):
    """Build and export the library of a 100 x 100 grid, and of one with nine times the states."""
    header("Grid", "Build, ms", "Held, MB", "Peak, MB", "Export, ms", "`.asl`, MB", "Answer")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for side in (100, 300):
            figures, right = measured(side, Path(folder, "plans.asl"))
            row(f"{side} x {side}", *figures, verdict(right, f"plans {side}"))
            results.append(figures)
    row("Ratio (linear: 9)", *(large / small for small, large in zip(*results, strict=True)), None)
