"""The linear program that improves one node of a stochastic controller."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovia.models.arrays import Flags, Floats, Sparse, from_rows, offsets, runs
from markovia.solvers.controllers.stochastic import Odds
from markovia.solvers.controllers.tables import Tables
from markovia.solvers.mdp.highs import minimise

# With more edges than this, the program starts with a few, and its multipliers say which to add (Hansen, 2008).
ALL_AT_ONCE = 600
MOST_ROUNDS = 6


class Node(NamedTuple):
    """A node's action probabilities, its edge probabilities by event, and its value after one step."""

    choices: Floats
    edges: Floats
    vector: Floats


def improve_node(
    tables: Tables, odds: Odds, values: Floats, node: int, weights: Floats | None
) -> tuple[Floats, Node | None]:
    """Return the belief at which a node is hardest to improve, and a form of it that is nowhere worse, if any.

    The variables are the probability of each action, and of each edge together with its action. An event's edges
    sum to its action's probability. The objective is the gain at `weights`, or with None, the least in any state.
    """
    old = values[:, node]
    belief = np.full(len(old), 1 / len(old)) if weights is None else weights
    allowed, found = (odds.edges[:, node] > 0) | (odds.edges[:, node].size <= ALL_AT_ONCE), None
    for attempt in range(MOST_ROUNDS):
        wanted = tables.backup(belief[:, None], values)[1][:, 0]
        if attempt and allowed[np.arange(len(wanted)), wanted].all():
            break
        allowed[np.arange(len(wanted)), wanted] = True
        if (solved := _solve(tables, values, old, allowed, weights)) is None:
            break
        belief, found = solved
    gain = np.zeros(1) if found is None else (found.vector - old) / tables.scale
    return belief, found if gain.min() > -1e-12 and gain.max() > 1e-10 else None


def _columns(tables: Tables, values: Floats, allowed: Flags) -> Sparse:
    """Return what each action, and then each allowed edge, adds to the value of each state."""
    seen, (events, targets) = tables.by_event, np.nonzero(allowed)
    counts = np.diff(seen.indptr)[events]
    entries = runs(seen.indptr[events], counts)
    arrivals = seen.indices[entries]
    worth = (
        tables.discount * seen.data[entries] * values[arrivals % tables.n_states, np.repeat(targets, counts)]
    )
    later = from_rows(offsets(counts), arrivals, worth, seen.shape[1]) @ tables.arriving
    return sparse.csr_array(sparse.vstack((sparse.csr_array(tables.rewards.T), later), format="csr"))


def _solve(
    tables: Tables, values: Floats, old: Floats, allowed: Flags, weights: Floats | None
) -> tuple[Floats, Node] | None:
    columns, events = _columns(tables, values, allowed), np.nonzero(allowed)[0]
    width, count, n_events = tables.n_actions, columns.shape[0], len(allowed)
    places = (
        np.concatenate((np.arange(n_events), events, np.full(width, n_events))),
        np.concatenate((tables.event_actions, width + np.arange(len(events)), np.arange(width))),
    )
    sums = sparse.csr_array(
        (np.append(-np.ones(n_events), np.ones(count)), places), shape=(n_events + 1, count + 1)
    )
    unit = tables.scale * (1 - tables.discount)
    # The last variable is the gain that every state must have.
    result = minimise(
        np.append(np.zeros(count), -1) if weights is None else np.append(-(columns @ weights) / unit, 0),
        tables.budget,
        A_ub=sparse.hstack((-columns.T / unit, sparse.csr_array(np.ones((len(old), 1))))),
        b_ub=-old / unit + 1e-13,
        A_eq=sums,
        b_eq=np.append(np.zeros(n_events), 1),
    )
    if result.status:
        return None
    belief = np.maximum(-result.ineqlin.marginals, 0) + (1e-12 if weights is None else weights)
    amounts, edges = np.where(result.x > 1e-13, result.x, 0), np.zeros(allowed.shape)
    edges[allowed] = amounts[width:-1]
    edges += ~edges.any(axis=1, keepdims=True) * (
        np.arange(edges.shape[1]) == allowed.argmax(axis=1)[:, None]
    )
    choices, edges = Odds(amounts[:width], edges).normalised()
    vector = np.append(choices, (edges * choices[tables.event_actions, None])[allowed]) @ columns
    return belief / belief.sum(), Node(choices, edges, vector)
