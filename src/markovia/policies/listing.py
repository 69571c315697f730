"""Every kind of policy as a table."""

from typing import Any

import numpy as np

from markovia.models.arrays import Floats, Integers
from markovia.models.display import Table, listed_text, number_text, text_of
from markovia.models.model import Model
from markovia.policies.alpha import AlphaVectorPolicy
from markovia.policies.controller import ControllerPolicy
from markovia.policies.features import FeaturePolicy
from markovia.policies.graph import chance_text
from markovia.policies.history import HistoryPolicy
from markovia.policies.parametric import LinearPolicy
from markovia.policies.policy import Policy
from markovia.policies.table import StatePolicy

# With more states than this, a vector is shown by its range.
_WIDEST = 6


def policy_table(policy: Policy, most: int) -> Table:
    """Return at most `most` rows of a policy, in the form that it is kept in."""
    caption, origin = repr(policy).strip("<>"), policy._origin
    if isinstance(policy, StatePolicy):
        model = origin.source if isinstance(origin.source, Model) else None
        covered = np.flatnonzero(np.diff(policy._rule(0).indptr))
        return state_table(policy, model, covered[:most], policy._values, caption, len(covered))
    if isinstance(policy, ControllerPolicy):
        return _nodes(policy, caption, most)
    if isinstance(policy, AlphaVectorPolicy):
        return _vectors(policy, caption, most)
    if isinstance(policy, LinearPolicy):
        columns = np.vstack((policy.weights, policy.offsets)).T[:most]
        rows = [
            [action, *map(number_text, row)] for action, row in zip(origin.actions, columns, strict=False)
        ]
        heading = ["action", *policy.variables, "offset"]
        return Table(f"{caption}: the highest score wins", heading, rows, len(origin.actions))
    if isinstance(policy, FeaturePolicy) and (points := points_of(policy)) is not None:
        shown = points[:most]
        rows = [
            [*map(number_text, x), action] for x, action in zip(shown, policy.actions(shown), strict=True)
        ]
        return Table(caption, [*policy.variables, "action"], rows, len(points))
    return Table.of(caption, {"actions": listed_text(origin.actions)})


def points_of(policy: FeaturePolicy) -> Floats | None:
    """Return a policy's representatives, or its cells' centres, if it has any."""
    return getattr(policy, "representatives", None)


def state_table(
    policy: StatePolicy, model: Model | None, states: Integers, values: Floats, caption: str, total: int = 0
) -> Table:
    """Return the action and the value in some states."""
    origin, rule = policy._origin, policy._rule(0)
    labels, names = (origin.states, origin.actions) if model is None else (model._states, model._actions)
    valued, rows = not np.isnan(values[states]).all(), []
    for state in states.tolist():
        span = slice(*rule.indptr[state : state + 2])
        action = ", ".join(map(chance_text, map(names.__getitem__, rule.indices[span]), rule.data[span]))
        action = "(terminal)" if model is not None and model._terms.terminal[state] else action or "(none)"
        rows.append([labels[state], action, *[number_text(values[state])] * valued])
    worth = "gain" if origin.criterion == "average" else "value" if origin.sign > 0 else "cost"
    return Table(
        caption, ["state", "first action" if origin.horizon else "action", *[worth] * valued], rows, total
    )


def _nodes(policy: ControllerPolicy, caption: str, most: int) -> Table:
    drawing, count = policy._drawing(), min(most, policy.n_nodes)
    onward: list[list[str]] = [[] for _ in range(count)]
    for (node, target), texts in drawing.edges.items():
        if node < count:
            onward[node].append(f"{listed_text(texts, 4)} → {target}")
    rows: list[list[Any]] = [
        [
            f"{node}{' (first)' * (node in drawing.starts)}",
            ", ".join(drawing.nodes[node]),
            "; ".join(onward[node]),
        ]
        for node in range(count)
    ]
    heading = ["node", "action", "observation → next node"]
    if isinstance(policy, HistoryPolicy):
        heading[2] = "latest steps, oldest first"
        for row, history in zip(rows, policy.histories, strict=False):
            row[2] = listed_text(history) or "(the start)"
    return Table(caption, heading, rows, policy.n_nodes)


def _vectors(policy: AlphaVectorPolicy, caption: str, most: int) -> Table:
    origin, stage, rows = policy._origin, policy._stages[-1], list[list[Any]]()
    narrow = len(origin.states) <= _WIDEST
    for block in stage.blocks:
        for vector in block.values[: most - len(rows)]:
            if narrow:
                cells = dict(zip(block.states.tolist(), map(number_text, origin.sign * vector), strict=True))
                shown = [cells.get(state, "") for state in range(len(origin.states))]
            else:
                ends = (vector.argmax(), vector.argmin())
                shown = [
                    f"{number_text(origin.sign * vector[k])} in {text_of(origin.states[block.states[k]], 50)}"
                    for k in ends
                ]
            rows.append([len(rows), origin.actions[stage.actions[len(rows)]], *shown])
    columns = (
        [f"value in {text_of(x, 30)}" for x in origin.states] if narrow else ["best value", "worst value"]
    )
    return Table(caption, ["vector", "action", *columns], rows, len(stage))
