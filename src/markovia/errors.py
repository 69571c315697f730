"""The errors and warnings that users see."""

import inspect
import warnings
from collections.abc import Iterable
from importlib import import_module
from typing import Any


class MarkoviaError(ValueError):
    """A fault in the input: a model, a file, a policy or a setting."""


class ImpossibleObservationError(MarkoviaError):
    """An observation that has probability zero under the current belief."""


class WrongModelError(MarkoviaError):
    """A policy that was made for another model."""


class MarkoviaWarning(UserWarning):
    """A result that stands, with something the caller should know about it."""


def warn(message: str) -> None:
    """Issue a warning that points at the caller's own line."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("markovia."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MarkoviaWarning, stacklevel=level)


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or lists a few of them.

    >>> suggestion("Inspect", ["repair", "inspect"])
    "Did you mean 'inspect'?"
    """
    import difflib
    import itertools

    candidates = list(itertools.islice(known, 20_000))
    by_text = {str(candidate).casefold(): candidate for candidate in reversed(candidates)}
    for match in difflib.get_close_matches(str(name).casefold()[:100], by_text, n=1):
        return f"Did you mean {by_text[match]!r}?"
    return f"Choose from {', '.join(map(repr, candidates[:8]))}{', ...' if candidates[8:] else '.'}"


def extra(module: str, name: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise MarkoviaError(
            f'this needs {module.partition(".")[0]}. In Markovia\'s folder, run: pip install ".[{name}]"'
        ) from None


def plural(count: int, noun: str) -> str:
    """Return a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
