"""What POMDPs and MOMDPs share: a state of which only a part, perhaps nothing, is seen."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from markovia.errors import ImpossibleObservationError, MarkoviaError, plural, warn
from markovia.models.arrays import (
    Floats,
    Integers,
    Sparse,
    freeze,
    from_rows,
    reduce_rows,
    row_of_each_entry,
    runs,
)
from markovia.models.distributions import Row, normalise_rows
from markovia.models.labels import Labels, Product, signal_index, signal_label
from markovia.models.model import Model
from markovia.models.pairs import Rows
from markovia.models.terms import Terms


class HiddenModel(Model):
    """A model whose state is a visible value and a hidden one, numbered `visible * n_hidden + hidden`.

    After each action the agent receives a *signal*: the new visible value and an observation, numbered
    `visible * n_observations + observation`. Solvers, agents and simulators deal in signals alone, so a
    POMDP is just the case of one visible value.
    """

    _observations: Labels
    _emissions: Sparse  # One row for each (action, state arrived in).

    @classmethod
    def _from_rows(
        cls,
        rows: Sequence[Rows],
        emissions: Sparse,
        states: Labels,
        actions: Labels,
        observations: Labels,
        terms: Terms,
    ) -> Self:
        model = cls.__new__(cls)
        model._build(rows, states, actions, terms)
        model._observe(emissions, observations)
        return model

    def _observe(self, emissions: Sparse, observations: Labels) -> None:
        silent = np.flatnonzero(
            (np.diff(emissions.indptr) == 0) & np.tile(self._terms.terminal, self.n_actions)
        )
        if len(silent):  # Nothing depends on what is seen in a terminal state, so it may be left out.
            places = (silent, np.zeros_like(silent))
            emissions = emissions + sparse.csr_array((np.ones(len(silent)), places), shape=emissions.shape)
        elif not (emissions.data.flags.writeable and emissions.data.all()):
            emissions = emissions.copy()
            emissions.eliminate_zeros()
        emissions = from_rows(emissions.indptr, emissions.indices, emissions.data, len(observations))

        def describe(row: int) -> Row:
            action, state = divmod(row, self.n_states)
            place = f"action {self._actions[action]!r} into state {self._states[state]!r}"
            return Row(f"the observation probabilities of {place}", "emissions", action, state)

        for note in normalise_rows(emissions, describe):
            warn(note)
        freeze(emissions)
        vars(self).update(_emissions=emissions, _observations=observations)

    @property
    def observations(self) -> Sequence[Any]:
        """The observations' labels, in order."""
        return self._observations

    @property
    def n_observations(self) -> int:
        return len(self._observations)

    @property
    def emissions(self) -> list[Sparse]:
        """A copy of each action's matrix of observation probabilities, by the state arrived in."""
        size = self.n_states
        return [
            self._emissions[action * size : (action + 1) * size].copy() for action in range(self.n_actions)
        ]

    @property
    def _n_visible(self) -> int:
        return self._states.shape[0] if isinstance(self._states, Product) else 1

    @cached_property
    def _visible_groups(self) -> Integers:
        """Each state's visible value, as the exact methods use it."""
        return np.arange(self.n_states) // self._n_hidden

    def _public_belief(self, flat: Floats) -> Any:
        return flat

    def _first_sight(self, observation: Any) -> int:
        raise MarkoviaError("an observation follows an action: call act() first, or pass action=.")

    @property
    def _n_hidden(self) -> int:
        return self.n_states // self._n_visible

    @cached_property
    def _signals(self) -> Sparse:
        seen = self._emissions
        if self._n_visible == 1:
            return seen
        visible = row_of_each_entry(seen) % self.n_states // self._n_hidden
        columns = visible * self.n_observations + seen.indices
        return from_rows(seen.indptr, columns, seen.data, self._n_visible * self.n_observations)

    def _first_beliefs(self, visible: Integers) -> Sparse:
        """Return the start distribution given each of some visible values, one to a row."""
        parts = self.start.reshape(self._n_visible, -1)[visible]
        rows, hidden = np.nonzero(parts)
        mass = parts[rows, hidden] / (parts.sum(axis=1)[rows] if self._n_visible > 1 else 1)
        first = np.searchsorted(rows, np.arange(len(visible) + 1))
        return from_rows(first, visible[rows] * self._n_hidden + hidden, mass, self.n_states)

    def _filter(self, beliefs: Sparse, actions: Integers, signals: Integers) -> Sparse:
        """Apply Bayes' rule to each row."""
        pairs = beliefs.indices * self.n_actions + actions[row_of_each_entry(beliefs)]
        after = (
            from_rows(beliefs.indptr, pairs, beliefs.data, len(self._pairs.actions)) @ self._pairs.transitions
        )
        rows = row_of_each_entry(after)
        after.data *= np.ravel(self._signals[actions[rows] * self.n_states + after.indices, signals[rows]])
        likelihoods = reduce_rows(np.add, after.data, after.indptr)
        for row in np.flatnonzero(likelihoods == 0):
            raise ImpossibleObservationError(
                f"the observation {self._signal_label(int(signals[row]))!r} cannot follow action "
                f"{self._actions[actions[row]]!r}: its probability under the current belief is 0."
            )
        after.data /= likelihoods[rows]
        after.eliminate_zeros()
        return after

    def _successors(self, belief: Sparse) -> tuple[Sparse, Integers, Floats]:
        """Return every belief that can follow one, sorted by action, with each one's action and probability."""
        width, size, signals = self.n_actions, self.n_states, self._signals
        pairs = (np.arange(width)[:, None] + belief.indices * width).ravel()
        spread = from_rows(
            np.arange(width + 1) * belief.nnz, pairs, np.tile(belief.data, width), size * width
        )
        arriving = spread @ self._pairs.transitions
        actions = row_of_each_entry(arriving).astype(np.int64)
        rows = actions * size + arriving.indices
        counts = signals.indptr[rows + 1] - signals.indptr[rows]
        seen = runs(signals.indptr[rows], counts)
        keys, mass = (
            np.repeat(actions, counts) * signals.shape[1] + signals.indices[seen],
            np.repeat(arriving.data, counts) * signals.data[seen],
        )
        order = np.flatnonzero(mass > 1e-100)
        order = order[np.argsort(keys[order], kind="stable")]
        keys, mass = keys[order], mass[order]
        first = np.append(np.flatnonzero(np.diff(keys, prepend=-1)), len(keys))
        chances = reduce_rows(np.add, mass, first)
        beliefs = from_rows(
            first, np.repeat(arriving.indices, counts)[order], mass / np.repeat(chances, np.diff(first)), size
        )
        return beliefs, keys[first[:-1]] // signals.shape[1], chances

    def _lookahead(self, belief: Sparse, later: Callable[[Sparse], Floats]) -> Floats:
        """Return each action's value at a belief, given the value of the beliefs that follow."""
        after, actions, chances = self._successors(belief)
        future = np.bincount(actions, chances * later(after), self.n_actions)
        now = np.asarray(belief @ self._pairs.rewards.reshape(self.n_states, -1)).ravel()
        return np.asarray(now + self.discount * future)

    def _update(self, belief: Floats, action: Any, observation: Any) -> Floats:
        taken, seen = np.array([self._actions.index(action)]), np.array([self._signal_index(observation)])
        return np.ravel(self._filter(sparse.csr_array(belief[None]), taken, seen).toarray())

    def _signal_label(self, signal: int) -> Any:
        return signal_label(self._states, self._observations, signal)

    def _signal_index(self, observation: Any) -> int:
        return signal_index(self._states, self._observations, observation)

    def _sizes(self) -> list[str]:
        return [*super()._sizes(), plural(self.n_observations, "observation")]
