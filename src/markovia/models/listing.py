"""A model as a table."""

import numpy as np

from markovia.errors import plural
from markovia.models.display import Table, listed_text, number_text, text_of
from markovia.models.labels import Product
from markovia.models.model import Model


def model_table(model: Model, caption: str = "") -> Table:
    """Return a model's labels and settings."""
    states, pairs, terms = model._states, model._pairs, model._terms
    groups = [states.visible, states.hidden] if isinstance(states, Product) else [states]
    groups += [model._actions, *([model._observations] if hasattr(model, "_observations") else [])]
    starts, ends = np.flatnonzero(model.start), np.flatnonzero(terms.terminal)
    if len(starts) == 1:
        start = text_of(states[starts[0]])
    elif np.ptp(model.start[starts]) == 0:
        start = f"uniform over {plural(len(starts), 'state')}"
    else:
        start = text_of({states[state]: model.start[state] for state in starts.tolist()})
    worth = [f"{text_of(states[x], 40)}: {number_text(terms.sign * terms.final[0, x])}" for x in ends[:9]]
    pay = model._sign * pairs.rewards[~terms.terminal[pairs.states]]
    return Table.of(
        caption,
        {
            **{f"{labels.noun}s": f"{len(labels):,}: {listed_text(labels)}" for labels in groups},
            "objective": f"{'maximise' if terms.sign > 0 else 'minimise'} the {model.criterion} {model.objective}",
            "discount": f"{model.discount:.10g}" if model.discount < 1 else None,
            "horizon": model.horizon and plural(model.horizon, "decision"),
            f"{model.objective} per step": f"{number_text(pay.min())} to {number_text(pay.max())}"
            if len(pay)
            else None,
            "start": start,
            "terminal values": listed_text(worth) or None,
            "not offered": plural(model._n_withheld, "state-action pair") if model._n_withheld else None,
            "transitions": f"{pairs.transitions.nnz:,} non-zero",
        },
    )
