"""Markovia: solve MDPs and POMDPs fast, with proven bounds.

The names in `__all__` are the public interface. Every module below this one, except `markovia.problems`,
is private. Each name is imported on first use, which keeps start-up short.
"""

from importlib import import_module as _import_module

__version__ = "0.1.0"

# Type checkers read the same list from __init__.pyi.
_HOMES = {
    "ImpossibleObservationError": "errors",
    "MarkoviaError": "errors",
    "MarkoviaWarning": "errors",
    "MDP": "models.mdp",
    "POMDP": "models.pomdp",
    "Agent": "policies.policy",
    "Policy": "policies.policy",
    "Solution": "solvers.solution",
    "solve": "solvers.solve",
    "ValueIteration": "solvers.mdp.value_iteration",
    "PolicyIteration": "solvers.mdp.policy_iteration",
    "ModifiedPolicyIteration": "solvers.mdp.modified_policy_iteration",
    "HSVI": "solvers.pointbased.hsvi",
    "SARSOP": "solvers.pointbased.sarsop",
    "simulate": "evaluation.simulate",
    "load": "formats.files",
    "load_policy": "formats.files",
    "save": "formats.files",
}
__all__ = ["problems", *_HOMES]


def __getattr__(name: str) -> object:
    if name == "problems":
        return _import_module("markovia.problems")
    if name not in _HOMES:
        raise AttributeError(f"module 'markovia' has no attribute {name!r}")
    globals()[name] = value = getattr(_import_module(f"markovia.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
