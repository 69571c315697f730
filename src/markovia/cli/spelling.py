"""Finding the label that someone has typed."""

import unicodedata
from collections.abc import Iterable
from typing import Any

from markovia.models.labels import Labels


def _loosely(item: object) -> str:
    """Return a label without its case, its brackets and quotes, or the kind of gap between its parts."""
    text = unicodedata.normalize("NFC", str(item)).casefold()
    return " ".join("".join(" " if c in "()[]'\"," else c for c in text).split())


def spelled(labels: Iterable[Any], text: str) -> list[Any]:
    """Return the labels that are spelled exactly so; failing that, those that nearly are."""
    wanted = _loosely(text)
    near = [label for label in labels if _loosely(label) == wanted]
    return [label for label in near if str(label) == text.strip()] or near


def label_for(labels: Labels, given: Any) -> Any:
    """Return the label that some text, or a value from JSON, stands for."""
    if isinstance(given, str):
        if len(found := spelled(labels, given)) == 1:
            return found[0]
        given = int(given) if given.strip().isdecimal() and len(given) < 20 else given.strip()
    return labels[labels.index(_hashable(given))]


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
