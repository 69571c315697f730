"""The proven value of a controller, under its model's own criterion."""

from dataclasses import dataclass

import numpy as np

from markovia.errors import MarkoviaError
from markovia.models.arrays import EPSILON, Floats, Integers
from markovia.models.pairs import Pairs
from markovia.policies.machine import Machine
from markovia.solvers.controllers.chain import Chain
from markovia.solvers.controllers.tables import Tables
from markovia.solvers.horizon import weight_of
from markovia.solvers.mdp.automatic import Automatic
from markovia.solvers.mdp.bellman import magnitude
from markovia.solvers.mdp.estimate import UnboundedError
from markovia.solvers.mdp.method import Problem

# Stands for a total reward of minus infinity, so that a belief that rules the state out still has a value.
HOPELESS = -1e300


@dataclass(frozen=True, eq=False)
class Worth:
    """Each value, by state and node, is at least its entry of `values` and at most `error` more."""

    values: Floats
    error: float

    def at_start(self, tables: Tables, starts: Integers) -> tuple[float, float]:
        value = tables.at_start(self.values, starts)
        rounding = (tables.n_states + 4) * EPSILON * tables.at_start(np.abs(self.values), starts)
        return (value - rounding, value + self.error + rounding) if value > -1e200 else (-np.inf, np.inf)


def worth_of(tables: Tables, machine: Machine, guess: Floats | None = None) -> Worth:
    """Evaluate a controller. The bounds rest on the residual, and not on the accuracy of the linear solve."""
    model, chain = tables.model, Chain.of(tables, machine)
    rewards = model._pairs.rewards.reshape(tables.rewards.shape) @ machine.choices.T
    longest = [
        int(np.diff(x.indptr).max()) for x in (model._pairs.transitions, model._signals, machine.edges)
    ]
    terms = 2 * (
        np.count_nonzero(machine.choices, axis=1).max() * (longest[0] + 1) + longest[1] * (longest[2] + 1) + 4
    )
    paid = magnitude(model._pairs.rewards)
    if model.criterion == "total":
        return _total(chain, terms * EPSILON)
    if model.horizon is not None:
        if len(model._terms.final) > 1:
            raise MarkoviaError("a controller cannot choose among several rows of final_values.")
        values, size = np.repeat(model._terms.final.T, len(machine), axis=1), magnitude(model._terms.final)
        for _ in range(model.horizon):
            tables.budget.check()
            values, before = rewards + model.discount * chain.expected(values), values
            size = max(size, magnitude(values))
            if np.array_equal(values, before):
                break
        rounding = terms * EPSILON * (size + paid) * weight_of(model.horizon, model.discount)
        return Worth(values - rounding, 2 * rounding)
    values = chain.values(guess, accuracy=0)
    residual = rewards + model.discount * chain.expected(values) - values
    rounding = terms * EPSILON * (magnitude(values) + paid)
    below, above = (
        (x + side * rounding) / (1 - model.discount)
        for x, side in ((residual.min(), -1), (residual.max(), 1))
    )
    return Worth(values + below, float(above - below))


def _total(chain: Chain, relative: float) -> Worth:
    tables, matrix = chain.tables, chain.matrix()
    each = np.arange(matrix.shape[0] + 1, dtype=np.int32)
    pairs = Pairs(each, each[1:] * 0, matrix, (tables.rewards @ chain.choices.T).ravel())
    try:
        estimate = Automatic()._finish(
            Problem(pairs, "total", 1.0, None, np.zeros(len(each) - 1)), tables.budget, 0
        )
    except UnboundedError as error:
        model = tables.model
        raise error.explain(
            model._states[error.state // len(chain.choices)], model._sign, " of this policy"
        ) from None
    lower, upper = (x.reshape(tables.n_states, -1) + tables.model._terms.final.T for x in estimate.ends())
    finite = np.isfinite(lower)
    # The estimate allows for rounding at every step, but not for that of the matrix's own entries.
    slack = float((upper[finite] - lower[finite]).max(initial=0)) * relative / EPSILON
    return Worth(np.where(finite, lower - slack, HOPELESS), 3 * slack)
