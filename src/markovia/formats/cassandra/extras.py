"""What the format cannot say, carried in comments that other programs skip: `#markovia KEY: JSON`."""

import json
import re
from typing import Any

from markovia.formats.cassandra.tokens import Tokens

PREFIX = "#markovia "
KEYS = (
    "states", "actions", "observations", "horizon", "criterion", "start", "terminal", "final_values",
    "unavailable", "rewards",
)  # fmt: skip
_LINE = re.compile(rb"#markovia (%b): (.*)" % "|".join(KEYS).encode())


def extra_line(key: str, value: Any) -> str:
    """Return the comment for one extra."""
    return f"{PREFIX}{key}: {json.dumps(value)}\n"


def read_extras(tokens: Tokens) -> dict[str, Any]:
    """Return the extras of a file."""
    extras = {}
    after_comments = tokens.content.find(b"\n", tokens.content.rfind(b"#") + 1) % (len(tokens.content) + 1)
    for match in _LINE.finditer(tokens.content, 0, after_comments):
        try:
            extras[match[1].decode()] = json.loads(match[2])
        except (ValueError, RecursionError):
            line = tokens.content.count(b"\n", 0, match.start()) + 1
            raise tokens.source.error(
                f"the '{PREFIX}{match[1].decode()}' comment is not valid JSON.", line
            ) from None
    return extras
