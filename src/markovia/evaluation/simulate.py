"""Estimating a policy's value by running it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from markovia.errors import MarkoviaError, plural, warn
from markovia.evaluation.implicit import run_implicit, run_simulator
from markovia.models.arrays import (
    Flags,
    Floats,
    Integers,
    as_count,
    as_generator,
    reduce_rows,
    row_of_each_entry,
)
from markovia.models.hidden import HiddenModel
from markovia.models.implicit import ImplicitMDP
from markovia.models.model import Model
from markovia.models.sampling import RowSampler
from markovia.models.simulator import Simulator
from markovia.policies.policy import Policy

MOST_STEPS = 10_000
# An episode is long enough when the discount has shrunk what is left to this share.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Simulation:
    """A sampled estimate of a policy's value. It is not a bound.

    Attributes
    ----------
    mean, standard_error
        Of the episodes' returns, in the model's own sign. One episode has no standard error (NaN).
    episodes, steps
        The number of episodes, and the most steps that each was given.
    returns
        Each episode's discounted total; under the average criterion, its reward per step.
    """

    mean: float
    standard_error: float
    episodes: int
    steps: int
    returns: Floats = field(repr=False)


def simulate(
    model: Model | ImplicitMDP | Simulator,
    policy: Policy,
    *,
    episodes: int = 1000,
    steps: int | None = None,
    seed: "int | np.random.Generator | None" = None,
) -> Simulation:
    """Run a policy from the model's start, and estimate its value.

    Each step pays the expected reward of its state and action.

    Parameters
    ----------
    episodes
        The number of independent runs.
    steps
        The most steps in a run. By default the horizon, or enough for the discount to make the rest
        negligible, up to 10,000.
    seed
        Makes the result repeatable.

    Examples
    --------
    >>> from markovia import problems, solve
    >>> model = problems.tiger()
    >>> estimate = simulate(model, solve(model).policy, seed=1)
    >>> abs(estimate.mean - 19.37) < 4 * estimate.standard_error
    True
    """
    if not isinstance(policy, Policy):
        raise MarkoviaError(f"simulate() takes a model and a policy, not {type(policy).__name__}.")
    policy._origin.check(model)
    episodes = as_count(episodes, "the number of episodes")
    length = _natural_length(model) if steps is None else as_count(steps, "the number of steps")
    length = min(length, model.horizon or length)
    run: Any = {"implicit-mdp": run_implicit, "simulator": run_simulator}.get(model._kind, _run)
    returns, unfinished = run(model, policy, episodes, length, as_generator(seed))
    if (
        steps is None
        and unfinished
        and model.criterion in ("discounted", "total")
        and model.discount**length > NEGLIGIBLE
    ):
        warn(f"{plural(unfinished, 'episode')} had not ended after {length:,} steps, so the mean may be off.")
    returns = model._sign * returns / (length if model.criterion == "average" else 1) + 0.0
    error = float(returns.std(ddof=1)) / math.sqrt(episodes) if episodes > 1 else math.nan
    return Simulation(float(returns.mean()), error, episodes, length, returns)


def _natural_length(model: Model | ImplicitMDP | Simulator) -> int:
    if model.horizon is not None:
        return model.horizon
    if model.discount == 1:
        return MOST_STEPS
    return min(MOST_STEPS, math.ceil(math.log(NEGLIGIBLE) / math.log(max(model.discount, NEGLIGIBLE / 2))))


def _ended(model: Model) -> Flags:
    """Mark the terminal states, and those that nothing leaves and nothing is paid in."""
    pairs = model._pairs
    moves = pairs.transitions
    leaves = reduce_rows(
        np.add, (moves.indices != pairs.states[row_of_each_entry(moves)]) * 1.0, moves.indptr
    )
    idle: Flags = reduce_rows(np.add, leaves + np.abs(pairs.rewards), pairs.first) == 0
    return model._terms.terminal | (idle & ~model._terms.final.any(axis=0))


def _run(
    model: Model, policy: Policy, episodes: int, length: int, random: "np.random.Generator"
) -> tuple[Floats, int]:
    """Return each episode's total, and how many were cut short."""
    pairs, final, ended = model._pairs, model._terms.final, _ended(model)
    moves = RowSampler(pairs.transitions)
    signals = RowSampler(model._signals) if isinstance(model, HiddenModel) else None
    states: Integers = random.choice(model.n_states, size=episodes, p=model.start)
    crowd = policy._crowd(model, states // model._n_hidden, random)
    totals, running = np.zeros(episodes), np.arange(episodes)
    for step in range(length + 1):
        weight = model.discount**step
        if (done := ended[states]).any():
            totals[running[done]] += weight * final[0, states[done]]
            running, states = running[~done], states[~done]
            crowd.keep(~done)
        if step == length or not len(running):
            break
        actions = crowd.act(step)
        taken = model._pairs_taken(states, actions)
        totals[running] += weight * pairs.rewards[taken]
        states = moves.draw(taken, random)
        crowd.observe(
            actions, states if signals is None else signals.draw(actions * model.n_states + states, random)
        )
    if length == model.horizon and len(running):
        totals[running] += weight * final[crowd.favourite(final), states]
    return totals, len(running)
