"""The live display of the bounds on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from markovia.models.display import bounds_text

if TYPE_CHECKING:
    from rich.status import Status

    from markovia.solvers.solution import Progress

# Quick solves show nothing, and so never pay for importing Rich.
QUIET_SECONDS = 0.2
REFRESH_SECONDS = 0.1


@contextmanager
def live_bounds() -> Iterator[Callable[["Progress"], None] | None]:
    """Yield a progress callback that redraws one line on standard error, if that is a terminal."""
    status: Status | None = None
    due = QUIET_SECONDS

    def show(now: "Progress") -> None:
        nonlocal status, due
        if now.seconds < due:
            return
        due = now.seconds + REFRESH_SECONDS
        lower, upper = bounds_text(now.lower, now.upper)
        gap = "" if now.lower is None or now.upper is None else f"  gap {now.upper - now.lower:.3g}"
        text = f"{now.seconds:.1f} s  lower {lower}  upper {upper}{gap}  [dim](Ctrl-C stops)"
        if status is None:
            from rich.console import Console

            status = Console(stderr=True).status(text)
            status.start()
        status.update(text)

    try:
        yield show if sys.stderr.isatty() else None
    finally:
        if status is not None:
            status.stop()
