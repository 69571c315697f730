"""The state of a point-based search: a belief graph, its bounds, and the policy that they stand for."""

import math

import numpy as np

from markovia import _native
from markovia.models.arrays import EPSILON, Floats, Indices, from_rows, offsets
from markovia.models.hidden import HiddenModel
from markovia.models.pairs import Pairs
from markovia.policies.alpha import AlphaVectorPolicy
from markovia.policies.vectors import Block, Successors, VectorSet
from markovia.solvers.budget import Budget
from markovia.solvers.kernels import native_matrix
from markovia.solvers.method import Answer, Step
from markovia.solvers.pointbased.blocks import find_blocks
from markovia.solvers.pointbased.initial_bounds import blind_vectors, fully_observed_bound, informed_bound


class Search:
    """Both bounds of a discounted model, refined at the beliefs that a method chooses to visit.

    The kernels see the states renumbered block by block, and the rewards divided by a power of two that
    brings them within the range of single precision. Values passed to and from `graph` are in that unit.
    """

    def __init__(self, model: HiddenModel, budget: Budget) -> None:
        self.model, self.budget, self.discount = model, budget, model.discount
        blocks = find_blocks(model, budget)
        self._order: Indices = np.argsort(blocks, kind="stable").astype(np.int32)
        self._block_first = offsets(np.bincount(blocks)).astype(np.int32)
        self.unit = 2.0 ** math.frexp(float(np.abs(model._pairs.rewards).max()))[1]
        pairs, dynamics = self._renumbered()

        # The initial bounds may take a fifth of the time, and are not refined beyond what could matter.
        self.tolerance = budget.tolerance / self.unit
        accuracy, now, part = self.tolerance / 20, budget.elapsed, min(budget.remaining, 60) / 20
        blind = blind_vectors(pairs, self.discount, budget, accuracy, now + part)
        q = fully_observed_bound(pairs, self.discount, budget, accuracy, now + 2 * part)
        q = informed_bound(dynamics, pairs, q, self.discount, budget, accuracy, now + 4 * part)

        self._floor = float(pairs.rewards.min()) / (1 - self.discount)
        corners = q.reshape(model.n_states, -1).max(axis=1)
        self._margin = self._rounding(pairs, blind.max(axis=0), corners)
        extent = max(float(corners.max() - blind.min()), 1e-30)
        cutoff = min(max(self.tolerance * (1 - self.discount) / extent / 1e3, 1e-25), 1e-3 / model.n_states)
        self.graph = _native.BeliefGraph(dynamics, blind, self._floor, q, cutoff)

        # The agent sees the visible value before it acts, so each one is a root of its own.
        weights = model.start.reshape(model._n_visible, -1).sum(axis=1)
        beliefs = model._first_beliefs(np.flatnonzero(weights))[:, self._order]
        self.weights: Floats = weights[weights > 0]
        self.roots = [
            self.graph.add_root(beliefs.indices[begin:end].astype(np.int32), beliefs.data[begin:end])
            for begin, end in zip(beliefs.indptr[:-1], beliefs.indptr[1:], strict=True)
        ]
        self.bounds = np.array([self.graph.backup(root) for root in self.roots])
        self._pruned_at = self.graph.improvements

    def _renumbered(self) -> tuple[Pairs, _native.Dynamics]:
        model, order = self.model, self._order
        moves, signals, rewards = model._pairs.transitions, model._signals, model._pairs.rewards / self.unit
        if (np.diff(order) != 1).any():
            actions = np.arange(model.n_actions)
            rows = (order[:, None] * model.n_actions + actions).ravel()
            moves, rewards = moves[rows], rewards[rows]
            moves = from_rows(moves.indptr, np.argsort(order)[moves.indices], moves.data, model.n_states)
            signals = signals[(actions[:, None] * model.n_states + order).ravel()]
        dynamics = _native.Dynamics(
            native_matrix(moves), native_matrix(signals), rewards, self.discount, self._block_first
        )
        return Pairs(model._pairs.first, model._pairs.actions, moves, rewards), dynamics

    def _rounding(self, pairs: Pairs, lower: Floats, upper: Floats) -> float:
        """Bound the error that backups in double precision can build up, however many are made."""
        widest = int(np.diff(self._block_first).max()) + int(np.diff(self.model._signals.indptr).max())
        size = max(float(np.abs(lower).max()), float(np.abs(upper).max()))
        return (widest + pairs.longest_row + 4) * EPSILON * size / (1 - self.discount)

    def widest_root(self) -> int:
        """Return the place in `roots` of the one that adds most to the gap."""
        return int((self.weights * (self.bounds[:, 1] - self.bounds[:, 0])).argmax())

    def tidy(self) -> None:
        """Prune both bounds, each time that they have grown by a good fraction."""
        if self.graph.improvements - self._pruned_at > 200 + self.graph.n_beliefs // 2:
            self.graph.prune()
            self._pruned_at = self.graph.improvements

    @property
    def exhausted(self) -> bool:
        """Whether the gap is down to rounding."""
        return float(self.weights @ (self.bounds[:, 1] - self.bounds[:, 0])) <= self._margin

    def step(self) -> Step:
        lower, upper = ((self.weights @ self.bounds + (-self._margin, self._margin)) * self.unit).tolist()
        return Step(lower, upper, upper - lower, self._answer)

    def _answer(self) -> Answer:
        ids, block_of, actions, values, counts, signals, successors = self.graph.export_policy(True)
        values *= self.unit
        number = np.zeros(ids.max() + 1, dtype=np.int32)
        number[ids] = np.arange(len(ids))
        blocks, done = [], 0
        for block, count in zip(*np.unique(block_of, return_counts=True), strict=True):
            wide = block == len(self._block_first) - 1
            states = (
                self._order if wide else self._order[self._block_first[block] : self._block_first[block + 1]]
            )
            blocks.append(Block(states, values[done : done + count * len(states)].reshape(count, -1)))
            done += count * len(states)
        after = Successors(offsets(counts), signals, number[successors])
        vectors = VectorSet(self.model.n_states, blocks, self._floor * self.unit, actions, after)
        return Answer(AlphaVectorPolicy.of(self.model, [vectors]))
