"""What each action is worth to a running agent, by one step of lookahead on its policy's values."""

import numpy as np

from markovia.models.arrays import Floats, Sparse, row_of_each_entry
from markovia.models.hidden import HiddenModel
from markovia.models.model import Model
from markovia.policies.alpha import AlphaVectorPolicy, BeliefCrowd
from markovia.policies.belief_table import BeliefTablePolicy
from markovia.policies.controller import ControllerPolicy
from markovia.policies.network import NetworkPolicy, WindowCrowd
from markovia.policies.policy import Crowd, Policy
from markovia.policies.table import StateCrowd, StatePolicy

MOST_WORK = 200_000_000


def action_values(model: Model, policy: Policy, crowd: Crowd, step: int) -> Floats | None:
    """Return each action's value for the first run, to maximise; None if the policy holds no values."""
    if isinstance(policy, StatePolicy) and isinstance(crowd, StateCrowd):
        return _in_a_state(model, policy, int(crowd.states[0]), step)
    if isinstance(policy, NetworkPolicy) and isinstance(crowd, WindowCrowd):
        return np.ravel(policy._q(crowd.beliefs, crowd.windows))
    if not (isinstance(model, HiddenModel) and isinstance(crowd, BeliefCrowd)):
        return None
    if isinstance(policy, BeliefTablePolicy):
        return np.asarray(crowd.beliefs @ policy._q).ravel()
    if step + 1 == model.horizon:
        return model._lookahead(crowd.beliefs, lambda after: _envelope(after, model._terms.final))
    if isinstance(policy, AlphaVectorPolicy):
        return model._lookahead(crowd.beliefs, lambda after: policy._stage(step + 1).best(after)[1])
    if (
        isinstance(policy, ControllerPolicy)
        and (nodes := policy._vectors) is not None
        and model.horizon is None
    ):
        return model._lookahead(crowd.beliefs, lambda after: _envelope(after, nodes))
    return None


def _envelope(beliefs: Sparse, vectors: Floats) -> Floats:
    return np.asarray(np.asarray(beliefs @ vectors.T).max(axis=1))


def _in_a_state(model: Model, policy: StatePolicy, state: int, step: int) -> Floats | None:
    pairs, later, horizon = model._pairs, model._sign * policy._values, model.horizon
    if model.criterion == "average" or (horizon or 0) * (pairs.transitions.nnz + 10_000) > MOST_WORK:
        return None
    if horizon is not None:  # The policy holds only the first step's values.
        later = model._terms.final[0]
        for time in range(horizon - 1, step, -1):
            rule, q = (
                policy._rule_in(model, time),
                pairs.rewards + model.discount * (pairs.transitions @ later),
            )
            states = row_of_each_entry(rule)
            shares = rule.data * q[model._pairs_taken(states, rule.indices)]
            later = np.bincount(states, shares, model.n_states).astype(np.float64)
    own, values = slice(pairs.first[state], pairs.first[state + 1]), np.full(model.n_actions, np.nan)
    values[pairs.actions[own]] = pairs.rewards[own] + model.discount * (pairs.transitions[own] @ later)
    return values
