"""How much a file may ask for. Each limit is far above any real model, and an environment variable moves it."""

import os
from dataclasses import dataclass

from markovia.errors import MarkoviaError


@dataclass(frozen=True)
class Limit:
    """A count that may not be passed. As text, it ends a message with the way to raise it."""

    variable: str
    default: int
    ceiling: int = 2**31 - 1  # Indices have 32 bits.

    @property
    def most(self) -> int:
        text = os.environ.get(self.variable, "").strip()
        try:
            if 1 <= (value := float(text or self.default)) <= self.ceiling:
                return int(value)
        except ValueError:
            pass
        raise MarkoviaError(f"{self.variable} must be a number from 1 to {self.ceiling:,}, not {text!r}.")

    def __str__(self) -> str:
        return f"The limit is {self.most:,}; set {self.variable} to change it."


PAIRS = Limit("MARKOVIA_MAX_PAIRS", 100_000_000)
ENTRIES = Limit("MARKOVIA_MAX_ENTRIES", 200_000_000)
XML_DEPTH = Limit("MARKOVIA_MAX_XML_DEPTH", 200, ceiling=10_000)
BYTES = Limit("MARKOVIA_MAX_BYTES", 1 << 29, ceiling=1 << 50)
