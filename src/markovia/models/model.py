"""What every kind of model has in common."""

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NoReturn, Self

import numpy as np
from scipy import sparse

from markovia.errors import MarkoviaError, plural, warn
from markovia.models.arrays import Flags, Floats, Integers, Sparse, freeze, runs
from markovia.models.labels import Labels
from markovia.models.pairs import Pairs, Rows, assemble
from markovia.models.terms import Criterion, Terms


class Model:
    """The states, actions, transitions, rewards and settings of a decision problem."""

    _kind: ClassVar[str]
    _states: Labels
    _actions: Labels
    _pairs: Pairs
    _terms: Terms

    def _build(self, rows: Sequence[Rows], states: Labels, actions: Labels, terms: Terms) -> None:
        pairs, notes = assemble(
            rows, states, actions, terms.terminal, terms.sign, complete=self._kind != "mdp"
        )
        vars(self).update(_states=states, _actions=actions, _pairs=pairs)
        self._adopt(terms)
        for note in notes:
            warn(note)

    def _adopt(self, terms: Terms) -> None:
        pairs = self._pairs
        if self._kind == "mdp" and len(terms.final) > 1:
            raise MarkoviaError("final_values must be a single vector for an MDP.")
        if terms.final[0, terms.terminal].any():
            # Earning (1 - discount) * v for ever is worth v, so terminal states need no further care.
            ends = np.flatnonzero(terms.terminal)
            counts = np.diff(pairs.first)[ends]
            rewards = pairs.rewards.copy()
            rewards[runs(pairs.first[ends], counts)] = np.repeat(
                (1 - terms.discount) * terms.final[0, ends], counts
            )
            pairs = pairs.with_rewards(rewards)
        vars(self).update(_pairs=pairs, _terms=terms)
        for note in terms.notes:
            warn(note)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with another `discount`, `horizon`, `criterion`, `start` or `final_values`.

        The copy shares this model's transitions. `horizon=None` removes the horizon.
        """
        terms = self._terms
        settings: dict[str, Any] = {
            "discount": None if changes.get("criterion") in ("average", "total") else terms.discount,
            "horizon": terms.horizon,
            "criterion": None,
            "start": terms.start,
            "final_values": terms.sign * terms.final if terms.horizon and changes.get("horizon", 1) else None,
        }
        if terms.criterion == "average" and changes.get("discount", 1) == 1 and not changes.get("horizon"):
            settings["criterion"] = "average"
        for name in changes.keys() - settings.keys():
            raise MarkoviaError(f"replace() changes {', '.join(settings)}; it cannot change {name!r}.")
        model = copy.copy(self)
        model._adopt(Terms.resolve(self._states, terms.sign, terminal=self.terminal, **settings | changes))
        return model

    @property
    def states(self) -> Sequence[Any]:
        """The states' labels, in order."""
        return self._states

    @property
    def actions(self) -> Sequence[Any]:
        """The actions' labels, in order."""
        return self._actions

    @property
    def n_states(self) -> int:
        return len(self._states)

    @property
    def n_actions(self) -> int:
        return len(self._actions)

    @property
    def discount(self) -> float:
        return self._terms.discount

    @property
    def horizon(self) -> int | None:
        """The number of decisions, or None for no limit."""
        return self._terms.horizon

    @property
    def criterion(self) -> Criterion:
        """How rewards add up: "discounted", "finite-horizon", "total" or "average"."""
        return self._terms.criterion

    @property
    def objective(self) -> Literal["reward", "cost"]:
        """Whether values are rewards to maximise or costs to minimise."""
        return "reward" if self._terms.sign > 0 else "cost"

    @property
    def start(self) -> Floats:
        """The probability of starting in each state."""
        return self._terms.start

    @property
    def terminal(self) -> Mapping[Any, float]:
        """The terminal states, each with its value."""
        terms = self._terms
        ends = np.flatnonzero(terms.terminal)
        return MappingProxyType({self._states[s]: float(terms.sign * terms.final[0, s] + 0.0) for s in ends})

    @property
    def transitions(self) -> list[Sparse]:
        """A copy of each action's transition matrix. Rows are empty where the action is not offered."""
        pairs, matrices = self._pairs, []
        for action in range(self.n_actions):
            chosen = np.flatnonzero(pairs.actions == action)
            shape = (self.n_states, len(pairs.actions))
            picker = sparse.csr_array((np.ones(len(chosen)), (pairs.states[chosen], chosen)), shape=shape)
            matrices.append((picker @ pairs.transitions).sorted_indices())
        return matrices

    @property
    def rewards(self) -> Floats:
        """The expected reward, or cost, of each state and action; infinitely bad where not offered."""
        return self._table(self._pairs.rewards)

    def _table(self, by_pair: Floats) -> Floats:
        table: Floats = np.full((self.n_states, self.n_actions), -np.inf)
        table[self._pairs.states, self._pairs.actions] = by_pair
        table = self._terms.sign * table + 0.0
        freeze(table)
        return table

    @property
    def _sign(self) -> int:
        return self._terms.sign

    def _pairs_taken(self, states: Integers, actions: Integers) -> Integers:
        """Return the pairs that a policy takes, refusing an action that is not offered."""
        taken = self._pairs.locate(states, np.where(self._terms.terminal[states], 0, actions))
        for place in np.flatnonzero(taken < 0)[:1]:
            action, state = self._actions[actions[place]], self._states[states[place]]
            raise MarkoviaError(
                f"the policy takes action {action!r} in state {state!r}, where it is not offered."
            )
        return taken

    def _exported_rewards(self) -> Floats:
        """Return the pairs' rewards for a format that has no terminal values."""
        pairs, terms = self._pairs, self._terms
        if self.criterion == "discounted":
            return pairs.rewards
        # A reward on the loop cannot stand for a terminal value here, so it is paid on the way in.
        on_entry = self.discount * (pairs.transitions @ np.where(terms.terminal, terms.final[0], 0))
        return np.where(terms.terminal[pairs.states], 0, pairs.rewards + on_entry)

    @property
    def _n_withheld(self) -> int:
        """The number of pairs of a state, not a terminal one, and an action that it does not offer."""
        return int((self.n_actions - np.diff(self._pairs.first))[~self._terms.terminal].sum())

    @property
    def _ended(self) -> Flags:
        """Mark the terminal states, and those that nothing leaves and nothing is paid in."""
        pairs, starts = self._pairs, self._pairs.transitions.indptr
        stays = (np.diff(starts) == 1) & (pairs.transitions.indices[starts[:-1]] == pairs.states)
        idle: Flags = np.logical_and.reduceat(stays & (pairs.rewards == 0), pairs.first[:-1])
        return self._terms.terminal | (idle & ~self._terms.final.any(axis=0))

    @property
    def _n_hidden(self) -> int:
        """The number of states that look the same to the agent at the start."""
        return 1

    def _signal_index(self, observation: Any) -> int:
        """Return the number of what the agent sees after a step: here, the new state."""
        return self._states.index(observation)

    def _first_sight(self, observation: Any) -> int:
        """Return the number of what the agent sees before its first action."""
        return self._signal_index(observation)

    def _sizes(self) -> list[str]:
        return [plural(self.n_states, "state"), plural(self.n_actions, "action")]

    def _summary(self) -> str:
        parts = self._sizes()
        if self.criterion in ("average", "total"):
            parts.append(f"{self.criterion} {self.objective}")
        else:
            parts += [f"discount {self.discount:.10g}"] * (self.discount < 1)
            parts += [f"horizon {self.horizon:,}"] if self.horizon else []
            parts += ["costs"] * (self.objective == "cost")
        return f"{type(self).__name__} with {', '.join(parts)}"

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def _repr_html_(self) -> str:
        from markovia.models.listing import model_table

        return model_table(self, self._summary()).html()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a model cannot be changed; use replace() to get one with another {name}.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a model cannot be changed.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        freeze(*state.values())
        vars(self).update(state)
