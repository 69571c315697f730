"""The methods by name, and the choice of one for a model."""

from collections.abc import Iterator
from importlib import import_module

from markovia.errors import MarkoviaError, suggestion
from markovia.models.hidden import HiddenModel
from markovia.models.implicit import ImplicitMDP
from markovia.models.simulator import Simulator
from markovia.solvers.method import Method, Solvable

# Each is imported on first use, which keeps start-up short.
METHODS = {
    "value-iteration": "mdp.value_iteration.ValueIteration",
    "relative-value-iteration": "mdp.value_iteration.RelativeValueIteration",
    "policy-iteration": "mdp.policy_iteration.PolicyIteration",
    "modified-policy-iteration": "mdp.modified_policy_iteration.ModifiedPolicyIteration",
    "gauss-seidel": "mdp.in_place.GaussSeidel",
    "generalised-policy-iteration": "mdp.in_place.GeneralisedPolicyIteration",
    "prioritised-sweeping": "mdp.in_place.PrioritisedSweeping",
    "linear-program": "mdp.linear_program.LinearProgram",
    "pisf": "markovia.reduction.pisf.PISF",
    "rtdp": "mdp.realtime.methods.RTDP",
    "lrtdp": "mdp.realtime.methods.LRTDP",
    "brtdp": "mdp.realtime.methods.BRTDP",
    "frtdp": "mdp.realtime.methods.FRTDP",
    "incremental-pruning": "exact.methods.IncrementalPruning",
    "witness": "exact.methods.Witness",
    "enumeration": "exact.methods.Enumeration",
    "sarsop": "pointbased.sarsop.SARSOP",
    "hsvi": "pointbased.hsvi.HSVI",
    "pbvi": "pointbased.sweeps.PBVI",
    "perseus": "pointbased.sweeps.Perseus",
    "grid": "pointbased.sweeps.BeliefGrid",
    "rtdp-bel": "pointbased.rtdp_bel.RTDPBel",
    "qmdp": "pointbased.heuristics.QMDP",
    "fast-informed-bound": "pointbased.heuristics.FastInformedBound",
    "blind": "pointbased.heuristics.BlindPolicies",
    "hansen": "controllers.hansen.Hansen",
    "bpi": "controllers.bpi.BPI",
    "qclp": "controllers.qclp.QCLP",
    "gradient-ascent": "controllers.gradient.GradientAscent",
    "gpomdp": "controllers.sampled.GPOMDP",
    "pegasus": "controllers.sampled.PEGASUS",
    "finite-history": "controllers.history.FiniteHistory",
    "reactive": "controllers.history.Reactive",
    "neural": "controllers.neural.NeuralValueIteration",
}


def _method_named(name: str, model: Solvable) -> Method:
    """Return a method with its default settings."""
    if name != "auto" and name not in METHODS:
        raise MarkoviaError(f"unknown method {name!r}. {suggestion(name, METHODS)}")
    module, _, class_name = (METHODS.get(name) or _default(model)).rpartition(".")
    home = module if module.startswith("markovia.") else f"markovia.solvers.{module}"
    method: Method = getattr(import_module(home), class_name)()
    return method


def _default(model: Solvable) -> str:
    if isinstance(model, HiddenModel):
        return "exact_first.ExactFirst" if model.horizon else METHODS["sarsop"]
    if isinstance(model, Simulator):
        return METHODS["gpomdp"]
    return METHODS["lrtdp"] if isinstance(model, ImplicitMDP) else "mdp.automatic.Automatic"


def methods_for(model: Solvable) -> Iterator[str]:
    """Yield the name of every method that accepts a model."""
    return (name for name in ("auto", *METHODS) if _method_named(name, model)._accepts(model))


def choose(model: Solvable, asked: str | Method | None) -> Method:
    """Return the method asked for, or the default one, having checked that it accepts the model."""
    if asked is None or isinstance(asked, str):
        method = _method_named("auto" if asked is None else asked, model)
    elif isinstance(asked, Method):
        method = asked
    else:
        raise MarkoviaError(f"the method must be a name or a method object, such as HSVI(), not {asked!r}.")
    if method._accepts(model):
        return method
    problem = f"{type(model).__name__}s under the {model.criterion} criterion"
    if others := list(methods_for(model)):
        raise MarkoviaError(f"{method.name} does not solve {problem}. Choose from {', '.join(others)}.")
    raise MarkoviaError(f"no method solves {problem}. Give a discount below 1, or a horizon.")
