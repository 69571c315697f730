"""The value of a policy graph."""

import numpy as np
from scipy import sparse

from markovia.models.arrays import Floats, Integers, from_rows, row_of_each_entry, runs
from markovia.models.hidden import HiddenModel
from markovia.models.pairs import Pairs
from markovia.solvers.budget import Budget
from markovia.solvers.mdp.automatic import Automatic
from markovia.solvers.mdp.method import Problem


def graph_vectors(model: HiddenModel, actions: Integers, edges: Integers) -> Floats:
    """Return a lower bound, tight to rounding, on each node's discounted value in each state.

    `edges` has a row for each node and a column for each signal.
    """
    size, signals = model.n_states, model._signals
    pairs = (np.arange(size) * model.n_actions + actions[:, None]).ravel()
    moves = model._pairs.transitions[pairs]
    rows = row_of_each_entry(moves)
    arrivals = actions[rows // size] * size + moves.indices
    counts = np.diff(signals.indptr)[arrivals]
    seen, rows = runs(signals.indptr[arrivals], counts), np.repeat(rows, counts)
    columns = edges[rows // size, signals.indices[seen]] * size + np.repeat(moves.indices, counts)
    chances = np.repeat(moves.data, counts) * signals.data[seen]
    joint = sparse.csr_array((chances, (rows, columns)), shape=(len(pairs), len(pairs)))
    each = np.arange(len(pairs) + 1, dtype=np.int32)
    chain = Pairs(
        each,
        each[1:] * 0,
        from_rows(joint.indptr, joint.indices, joint.data, len(pairs)),
        model._pairs.rewards[pairs],
    )
    problem = Problem(chain, "discounted", model.discount, None, np.zeros(len(pairs)))
    return Automatic()._finish(problem, Budget(tolerance=0), 0).ends()[0].reshape(-1, size)
