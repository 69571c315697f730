"""Ten million logged transitions, from a file to a policy: time and memory."""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import header, markovia, measure, row, verdict

ROWS, AT_ONCE = 10_000_000, 1_000_000
# States, and the next states that each pair can lead to. In the last, hardly any transition is seen twice.
CASES = {
    "csv-small": (1000, 5),
    "parquet-small": (1000, 5),
    "csv-large": (100_000, 5),
    "csv-scattered": (100_000, 100_000),
}


def write(path, states, spread):
    """Write a log in which action 0 earns 1 and the others less, so that the optimum is known."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    random, writer = np.random.default_rng(0), None
    for _ in range(ROWS // AT_ONCE):
        state, action = random.integers(states, size=AT_ONCE), random.integers(4, size=AT_ONCE)
        following = (state * 7 + action + random.integers(spread, size=AT_ONCE)) % states
        columns = {"state": state, "action": action, "reward": 1 - action / 4, "next_state": following}
        table = pa.table(columns | {"terminated": np.zeros(AT_ONCE, dtype=bool)})
        writer = writer or (csv.CSVWriter if path.suffix == ".csv" else parquet.ParquetWriter)(
            path, table.schema
        )
        writer.write_table(table)
    writer.close()


def run(options):
    """Measure the whole command, solving and saving included."""
    header("Log", "States", "File, MB", "Check, s", "Count and solve, s", "Peak memory, MB", "Answer")
    for name, (states, spread) in CASES.items():
        if not re.search(options.only, name):
            continue
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"log.{name.partition('-')[0]}")
            # Another process writes it: a child starts with its parent's peak memory.
            measure(sys.executable, "-m", __name__, path, states, spread)
            fields, process = markovia("learn", path, "--discount", 0.9, "-o", Path(folder, "policy.npz"))
            right = fields["transitions"] == ROWS and abs(fields["estimated_model"]["lower"] - 10) < 1e-5
            seconds, size = fields["seconds"].values(), path.stat().st_size / 1e6
            row(name, f"{states:,}", size, *seconds, process.megabytes, verdict(right, name))


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
