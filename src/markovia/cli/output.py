"""Printing results, for people and for programs."""

import json
import math
import re
import sys
from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import TYPE_CHECKING, Any

from markovia.errors import plural

if TYPE_CHECKING:
    from markovia.models.model import Model


def plain(text: object) -> str:
    """Return text with its control characters spelt out, so that a label cannot drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda x: ascii(x[0])[1:-1], str(text))


def complain(level: str, message: object) -> None:
    """Print an error or a warning on standard error."""
    print(f"{level}: {plain(message)}", file=sys.stderr)


def print_json(fields: Mapping[str, Any]) -> None:
    """Print one object; a number that is not finite becomes null."""
    finite = {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in fields.items()}
    print(json.dumps(finite))


def print_table(title: str, rows: Mapping[str, object] | Iterable[tuple[str, object]]) -> None:
    """Print a title and aligned rows, leaving out those that are None."""
    print(plain(title))
    for name, value in rows.items() if isinstance(rows, Mapping) else rows:
        if value is not None:
            print(f"  {plain(name):<12} {plain(value)}")


def bounds_text(lower: float | None, upper: float | None) -> tuple[str, str]:
    """Show two bounds to ten digits, rounded outwards so that they remain bounds."""
    return _rounded(lower, ROUND_FLOOR), _rounded(upper, ROUND_CEILING)


def _rounded(bound: float | None, direction: str) -> str:
    return "not proven" if bound is None else f"{float(Context(10, direction).plus(Decimal(bound))):.10g}"


def model_rows(model: "Model") -> dict[str, str | None]:
    """Return what a summary should say of a model beyond its size."""
    withheld, ends = model._n_withheld, len(model.terminal)
    return {
        "terminal": plural(ends, "state") if ends else None,
        "unavailable": plural(withheld, "state-action pair") if withheld else None,
    }
