"""Markov decision processes."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from markovia.models.arrays import Flags
from markovia.models.inputs import availability, payoffs, rows_by_action, square_matrices
from markovia.models.labels import Labels
from markovia.models.model import Model
from markovia.models.pairs import Rows
from markovia.models.terms import Terms


class MDP(Model):
    """A Markov decision process: immutable, labelled and sparse.

    Parameters
    ----------
    transitions
        An (A, S, S) array, or a list of A dense or sparse matrices. An all-zero row means that the action
        is not offered in that state.
    rewards
        By state (S,), by state and action (S, A), or by transition (A, S, S), dense or sparse. Minus
        infinity means that the action is not offered.
    costs
        In place of `rewards`, to minimise. Values are then reported as costs.
    discount
        Between 0 and 1. Required unless there is a `horizon` or a `criterion` of "total" or "average".
    states, actions
        Any distinct hashable labels. The default is 0, 1, 2 and so on.
    start
        A state, a mapping from states to probabilities, or a vector. The default is uniform.
    terminal
        The states that end the process, or a mapping from them to their values (0 otherwise). Their own
        transitions and rewards are ignored.
    available
        An (S, A) mask, or a mapping from some states to the actions offered there.
    horizon
        The number of decisions.
    final_values
        What each state is worth when the horizon ends, as a vector or a mapping. The default is 0.
    criterion
        "average" for the long-run reward per step. The others follow from `discount` and `horizon`.

    Examples
    --------
    >>> wait, repair = [[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]
    >>> MDP([wait, repair], [[10, 4], [0, -6]], discount=0.95, states=["good", "worn"])
    <MDP with 2 states, 2 actions, discount 0.95>
    """

    _kind = "mdp"

    def __init__(
        self,
        transitions: Any,
        rewards: Any = None,
        discount: float | None = None,
        *,
        costs: Any = None,
        states: Iterable[Hashable] | None = None,
        actions: Iterable[Hashable] | None = None,
        start: Any = None,
        terminal: Any = None,
        available: Any = None,
        horizon: int | None = None,
        final_values: Any = None,
        criterion: str | None = None,
    ) -> None:
        rewards, sign = payoffs(rewards, costs)
        matrices, states, actions = square_matrices(transitions, states, actions)
        terms = Terms.resolve(
            states,
            sign,
            discount=discount,
            horizon=horizon,
            criterion=criterion,
            start=start,
            terminal=terminal,
            final_values=final_values,
        )
        offered = availability(available, states, actions)
        self._build(rows_by_action(matrices, rewards, sign, offered), states, actions, terms)

    @classmethod
    def _from_rows(cls, rows: Sequence[Rows], states: Labels, actions: Labels, terms: Terms) -> "MDP":
        model = cls.__new__(cls)
        model._build(rows, states, actions, terms)
        return model

    @property
    def available(self) -> Flags:
        """Whether each action is offered in each state. A terminal state offers none."""
        mask = np.zeros((self.n_states, self.n_actions), dtype=bool)
        mask[self._pairs.states, self._pairs.actions] = True
        mask[self._terms.terminal] = False
        return mask
