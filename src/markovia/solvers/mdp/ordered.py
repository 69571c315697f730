"""Gauss-Seidel sweeps that follow the flow of value back from the goals, and skip what has settled."""

import numpy as np
from scipy import sparse

from markovia import _native
from markovia.models.arrays import Floats, Integers, from_rows, offsets, row_of_each_entry, runs
from markovia.solvers.kernels import native_matrix, spans
from markovia.solvers.mdp.bellman import Bellman

BLOCK = 32


def backward_order(bellman: Bellman) -> tuple[Integers, Floats]:
    """Return the states in the order that value reaches them, and first values that err on the low side.

    Strongly connected components come after those that they lead to. Within one, states are sorted by the
    cost of the way to an absorbing state or, if there is none, to the best reward.
    """
    pairs, structure, discount = bellman.pairs, bellman.structure, bellman.discount
    best = np.maximum.reduceat(pairs.rewards, pairs.first[:-1])
    goals = structure.absorbing if structure.absorbing.any() else best == best.max()
    worth = best if bellman.ends else best / (1 - discount)
    top = worth[goals].max()
    lengths = np.maximum(top * (1 - discount) - pairs.rewards, 0)
    lengths += max(float(np.median(lengths[:: len(lengths) // 1000 + 1])), 1e-30) * 1e-3
    distances, _ = structure.distances(np.where(goals, top - worth, np.inf), lengths)
    if bellman.ends:
        values = top - 2 * np.where(np.isfinite(distances), distances, 0)
    else:
        values = np.full(len(best), best.min() / (1 - discount))
    return np.lexsort((distances, structure.components())), values


class OrderedSweeps:
    """A copy of a model with its states in a given order and its self-loops solved out."""

    def __init__(self, bellman: Bellman, order: Integers) -> None:
        self._bellman, self._order = bellman, order
        pairs, size = bellman.pairs, bellman.n_states
        place = np.empty(size, dtype=np.int32)
        place[order] = np.arange(size, dtype=np.int32)
        counts = np.diff(pairs.first)[order]
        rows, first = runs(pairs.first[order], counts), offsets(counts).astype(np.int32)
        moves, rewards = pairs.transitions[rows], pairs.rewards[rows]
        graph = from_rows(moves.indptr[first], place[moves.indices], moves.data, size)
        owners = row_of_each_entry(graph)

        loops = np.flatnonzero(graph.indices == owners)
        looping, which = np.unique(np.searchsorted(moves.indptr, loops, side="right") - 1, return_inverse=True)
        leaving = np.maximum(1 - bellman.discount * np.bincount(which, moves.data[loops]), 1e-12)
        lengths = moves.indptr[looping + 1] - moves.indptr[looping]
        moves.data[loops] = 0
        moves.data[runs(moves.indptr[looping], lengths)] /= np.repeat(leaving, lengths)
        rewards[looping] /= leaving
        matrix = native_matrix(from_rows(moves.indptr, graph.indices, moves.data, size))
        self._native = _native.Pairs(first, matrix, rewards, bellman.discount)

        self._n_blocks = (size - 1) // BLOCK + 1
        work = graph.indptr[np.minimum(np.arange(self._n_blocks + 1) * BLOCK, size)]
        reads = from_rows(work, graph.indices // BLOCK, graph.data, self._n_blocks) @ sparse.eye_array(self._n_blocks, format="csr")
        readers = reads.T.tocsr()
        readers.data[:] = 1
        self._readers, self._spans = native_matrix(readers), spans(work, 1)

    def settle(self, values: Floats, threshold: float, most_sweeps: float) -> Floats:
        """Sweep until no residual exceeds the threshold, or the work of `most_sweeps` full sweeps is done."""
        ordered, pending = values[self._order], np.full(self._n_blocks, np.inf)
        left, updated = most_sweeps * self._n_blocks, 1
        while updated and left > 0:
            updated = 0
            for begin, end in self._spans:
                self._bellman.budget.check()
                updated += self._native.settle(ordered, self._readers, pending, BLOCK, threshold, begin, end)
            left -= updated + self._n_blocks / 100 + 5
        result = np.empty(len(values))
        result[self._order] = ordered
        return result
