"""Writing a model so that other programs read the same problem, and Markovia reads the same numbers."""

import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from markovia.formats.cassandra.extras import extra_line
from markovia.models.arrays import Integers, Sparse, row_of_each_entry
from markovia.models.hidden import HiddenModel
from markovia.models.labels import Labels, to_json
from markovia.models.model import Model

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_RESERVED = {
    "discount", "values", "states", "actions", "observations", "start", "include", "exclude",
    "reward", "cost", "uniform", "identity", "reset", "T", "O", "R",
}  # fmt: skip


def write_model(model: Model, stream: IO[bytes]) -> None:
    """Write a model, one statement for each non-zero entry."""
    stream.writelines(text.encode() for text in _text(model))


def number(value: float) -> str:
    """Return the shortest exact text of a number, always with a point: pomdp-solve wraps long integers."""
    text = repr(value)
    return text if "." in text else text.replace("e", ".0e")


def _text(model: Model) -> Iterator[str]:
    pairs, terms = model._pairs, model._terms
    hidden = model if isinstance(model, HiddenModel) else None
    declared = [model._states, model._actions, *([hidden._observations] if hidden else [])]
    names = [legal_names(items) for items in declared]
    states, actions, *observations = names
    extras: dict[str, Any] = {
        f"{items.noun}s": to_json(items)
        for items, written in zip(declared, names, strict=True)
        if items != written
    }

    yield f"discount: {number(model.discount)}\nvalues: {model.objective}\n"
    for items, written in zip(declared, names, strict=True):
        yield f"{items.noun}s: {len(items) if isinstance(written, range) else ' '.join(written)}\n"
    support = np.flatnonzero(terms.start)
    if hidden and (terms.start != 1 / model.n_states).any():
        yield f"start: {' '.join(map(number, terms.start.tolist()))}\n"
    elif not hidden:
        # Other programs take only a single state as an MDP's start.
        yield f"start: {states[int(terms.start.argmax())]}\n"
        if len(support) > 1:
            extras["start"] = terms.start.tolist()

    # The format offers every action everywhere. Repeating an offered one changes no value.
    grid_states, grid_actions = np.divmod(np.arange(model.n_states * model.n_actions), model.n_actions)
    chosen = pairs.locate(grid_states, grid_actions)
    if (withheld := (chosen < 0) & ~terms.terminal[grid_states]).any():
        extras["unavailable"] = np.column_stack((grid_states, grid_actions))[withheld].tolist()
    chosen = np.where(chosen < 0, pairs.first[grid_states], chosen)

    rewards = model._exported_rewards()
    if terms.terminal.any():
        extras["terminal"] = [
            [s, terms.sign * terms.final[0, s] + 0.0] for s in np.flatnonzero(terms.terminal).tolist()
        ]
    if len(moved := np.flatnonzero((rewards != pairs.rewards) & ~terms.terminal[pairs.states])):
        originals = (pairs.states[moved], pairs.actions[moved], terms.sign * pairs.rewards[moved])
        extras["rewards"] = list(zip(*(column.tolist() for column in originals), strict=True))
    if model.horizon:
        extras["horizon"] = model.horizon
        if terms.final[:, ~terms.terminal].any() or len(terms.final) > 1:
            extras["final_values"] = (terms.sign * terms.final + 0.0).tolist()
    if model.criterion == "average":
        extras["criterion"] = "average"
    yield from (extra_line(key, value) for key, value in extras.items())

    yield from _cells("T", pairs.transitions[chosen], grid_actions, grid_states, actions, states, states)
    if hidden:
        row_actions, row_states = np.divmod(np.arange(hidden._emissions.shape[0]), model.n_states)
        yield from _cells("O", hidden._emissions, row_actions, row_states, actions, states, observations[0])
    rest = " : * : *" if hidden else " : *"
    yield f"\nR: * : *{rest} 0.0\n"  # Other programs fail on a file with no reward statement.
    for row, reward in enumerate((terms.sign * rewards[chosen]).tolist()):
        if reward:
            state, action = divmod(row, model.n_actions)
            yield f"R: {actions[action]} : {states[state]}{rest} {number(reward)}\n"


def legal_names(labels: Labels) -> list[str] | range:
    """Return names that other programs accept, as like the labels as can be; numbers if two would collide."""
    if labels.numbered:
        return range(len(labels))
    names = [
        label if _NAME.fullmatch(label) else re.sub(r"[^A-Za-z0-9-]+", "_", label).strip("_")
        for label in map(str, labels)
    ]
    names = [
        name if name[:1].isalpha() and name not in _RESERVED else labels.noun[0] + name for name in names
    ]
    return names if len(set(names)) == len(names) else range(len(labels))


def _cells(
    keyword: str, matrix: Sparse, row_actions: Integers, row_states: Integers, *names: Any
) -> Iterator[str]:
    actions, states, columns = names
    rows = row_of_each_entry(matrix)
    yield "\n"
    for begin in range(0, matrix.nnz, 1 << 16):
        part = slice(begin, begin + (1 << 16))
        fields = (row_actions[rows[part]], row_states[rows[part]], matrix.indices[part], matrix.data[part])
        yield "".join(
            f"{keyword}: {actions[action]} : {states[state]} : {columns[column]} {number(probability)}\n"
            for action, state, column, probability in zip(*(field.tolist() for field in fields), strict=True)
        )
