"""BDI intention plans: drawn from a policy, checked against one, run by an agent, and saved as AgentSpeak."""

from markovia.plans._agent import BDI
from markovia.plans._checks import Check, conforms, obeys
from markovia.plans._extraction import extract, library, make_library, make_plan
from markovia.plans._library import Library
from markovia.plans._plan import Plan
from markovia.plans._terms import terms

__all__ = [
    "BDI",
    "Check",
    "Library",
    "Plan",
    "conforms",
    "extract",
    "library",
    "make_library",
    "make_plan",
    "obeys",
    "terms",
]
