"""Turning bounds on every state's value into a step for the driver."""

import math
from collections.abc import Callable

from markovia.models.arrays import EPSILON, Floats, Indices
from markovia.models.model import Model
from markovia.policies.origin import Origin
from markovia.policies.table import TablePolicy
from markovia.solvers.mdp.bellman import magnitude
from markovia.solvers.method import Answer, Step


def bounded_step(
    model: Model, values: Floats, below: float, above: float, actions: Callable[[], Indices]
) -> Step:
    """Return the step for an optimum within values + [below, above], whose policy earns the lower end."""
    size = magnitude(values)
    # The first term covers the additions made here, the second the sum over the start distribution.
    margin = (
        4 * EPSILON * (size + max(abs(below), abs(above))) + (math.log2(len(values)) + 24) * EPSILON * size
    )
    below, above = below - margin, above + margin
    start = float((model.start * values).sum() / model.start.sum())

    def answer() -> Answer:
        terms = model._terms
        middle = values + (below + above) / 2
        middle[terms.terminal] = terms.final[0, terms.terminal]
        middle = terms.sign * middle + 0.0
        return Answer(TablePolicy(Origin.of(model), actions(), middle), middle, (above - below) / 2)

    return Step(start + below, start + above, above - below, answer)
