"""What a format cannot say, carried in comments that other programs skip: `#markovia KEY: JSON`."""

import json
import re
from typing import Any

from markovia.formats.intake import Source

PREFIX = "#markovia "
KEYS = (
    "states", "actions", "observations", "objective", "horizon", "criterion", "start", "terminal", "final_values",
    "unavailable", "rewards",
)  # fmt: skip
_LINE = re.compile(rb"#markovia (%b): (.*)" % "|".join(KEYS).encode())


def extra_lines(extras: dict[str, Any]) -> str:
    """Return the comments. They hold no "--", which may not stand in an XML comment."""
    lines = "".join(f"{PREFIX}{key}: {json.dumps(value)}\n" for key, value in extras.items())
    return lines.replace("--", "\\u002d\\u002d")


def read_extras(source: Source, content: bytes) -> dict[str, Any]:
    """Return the extras of a file."""
    extras = {}
    after_comments = content.find(b"\n", content.rfind(b"#") + 1) % (len(content) + 1)
    for match in _LINE.finditer(content, 0, after_comments):
        try:
            extras[match[1].decode()] = json.loads(match[2])
        except (ValueError, RecursionError):
            line = content.count(b"\n", 0, match.start()) + 1
            raise source.error(
                f"the '{PREFIX}{match[1].decode()}' comment is not valid JSON.", line
            ) from None
    return extras
