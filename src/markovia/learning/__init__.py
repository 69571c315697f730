"""Policies from experience: the learners that `learn` takes, and ways to act in environments.

Only the names in `__all__` are public. Each is imported on first use.
"""

from importlib import import_module as _import_module

# Type checkers read the same list from __init__.pyi.
_HOMES = {
    "collect": "experience",
    "rollout": "experience",
    "as_environment": "environments",
    "aggregate": "aggregation",
    "discretise": "grid",
    "predict": "tabular.prediction",
    "Learned": "learner",
    "Counts": "estimation",
    "Grid": "grid",
    "Decay": "tabular.schedules",
    "QLearning": "tabular.control",
    "SARSA": "tabular.control",
    "DynaQ": "tabular.control",
    "PrioritisedSweeping": "tabular.control",
    "TD": "tabular.prediction",
    "LSTD": "tabular.lstd",
    "TrajectoryEvaluation": "tabular.trajectories",
    "CrossEntropy": "search",
    "KBRL": "kernel.kbrl",
    "KBSF": "kernel.kbsf",
    "LSPI": "kernel.lspi",
    "OnlineKBSF": "kernel.online",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'markovia.learning' has no attribute {name!r}")
    return getattr(_import_module(f"markovia.learning.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
