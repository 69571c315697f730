"""Least-squares policy iteration on radial features."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from markovia.errors import MarkoviaError
from markovia.learning.kernel.learner import ArchetypeLearner
from markovia.learning.kernel.sums import Kernels
from markovia.learning.learner import Learned, Task
from markovia.learning.tasks import in_order
from markovia.learning.transitions import Transitions
from markovia.models.arrays import Floats, as_count, as_number
from markovia.policies.centres import scaled
from markovia.policies.radial import RadialPolicy

_MOST_WEIGHTS = 10_000
_FEATURES_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class LSPI(ArchetypeLearner):
    """Lagoudakis and Parr's least-squares policy iteration, on the features that `KBSF` shares states by.

    Each iteration reads the whole log, and solves a system with a weight for each action and archetype. Unlike
    `KBSF` it need not settle; a note says when it did not.

    Parameters
    ----------
    representatives, placement, scale, width, trials
        As for `KBSF`.
    ridge
        What is added to the diagonal of the system.
    iterations
        The most policies to evaluate.
    """

    _: KW_ONLY
    ridge: float = 1e-3
    iterations: int = 15
    trials: int = 12

    name = "lspi"
    _first_widths = ((1.0, 1.0), (2.0, 2.0))
    _sample_size = 30_000

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count(self.iterations, "the number of iterations")
        if not 0 < as_number(self.ridge, "the ridge") < math.inf:
            raise MarkoviaError(f"the ridge must be positive and finite, not {self.ridge:g}.")

    def _fit(self, log: Transitions, kernels: Kernels, task: Task) -> Learned:
        shape = len(log._layout.actions), len(kernels.archetypes)
        if math.prod(shape) > _MOST_WEIGHTS:
            raise MarkoviaError(
                f"lspi would have {math.prod(shape):,} weights, and takes at most {_MOST_WEIGHTS:,}. "
                "Use fewer representatives, or kbsf."
            )

        def total(weights: Floats | None) -> Floats:
            return np.asarray(
                sum(in_order(partial(_products, kernels, weights), log._partitions(), task.executor))
            )

        fixed = total(None)
        gram, paid = fixed[:, :-1] + self.ridge * np.eye(len(fixed)), fixed[:, -1]
        tried = fixed.diagonal().reshape(shape).sum(axis=1) > 0
        weights: Any = np.zeros(shape)
        settled, count = False, 0
        while not settled and count < self.iterations:
            ahead = total(np.where(tried[:, None], weights, np.nan))[:, :-1]
            previous, weights = weights, np.linalg.solve(gram - task.discount * ahead, paid).reshape(shape)
            settled, count = bool(np.abs(weights - previous).max() <= 1e-9 * np.abs(weights).max()), count + 1
        used = np.repeat(tried[:, None], shape[1], axis=1)
        origin = log._layout.origin(task.discount)
        return Learned(
            policy=RadialPolicy(origin, kernels.archetypes, kernels.scale, kernels.width, weights, used),
            transitions=len(log),
            settings=kernels.settings() | {"iterations": count},
            notes=() if settled else (f"the policy was still changing after {count} iterations.",),
        )


def _products(kernels: Kernels, weights: Floats | None, log: Transitions) -> Floats:
    """Sum each transition's features times those of the greedy action in its next state.

    With no weights, sum them times themselves and, in one more column, times the reward.
    """
    count, n_actions = len(kernels.archetypes), len(log._layout.actions)
    table, paid = np.zeros((n_actions, count, n_actions, count)), np.zeros((n_actions, count))
    for batch in log._batches(max(1, _FEATURES_AT_ONCE // count)):
        for action in np.flatnonzero(np.bincount(batch.actions)):
            part = batch[(batch.actions == action) & (weights is None or ~batch.terminated)]
            now = kernels.centres.memberships(scaled(part.states, kernels.scale), kernels.width)
            if weights is None:
                table[action, :, action] += now.T @ now
                paid[action] += part.rewards @ now
                continue
            after = kernels.centres.memberships(scaled(part.next_states, kernels.scale), kernels.width)
            greedy = np.nanargmax(after @ weights.T, axis=1)
            for following in np.unique(greedy):
                table[action, :, following] += now[greedy == following].T @ after[greedy == following]
    return np.column_stack([table.reshape(paid.size, -1), paid.ravel()])
