"""MDPs with constraints, whose optimal policies are stochastic."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from markovia.errors import MarkoviaError
from markovia.models.arrays import EPSILON, Flags, Floats, Integers, Sparse, as_number, from_rows
from markovia.models.inputs import expected_rewards
from markovia.models.model import Model
from markovia.models.pairs import Pairs
from markovia.policies.origin import Origin
from markovia.policies.stochastic import StochasticPolicy
from markovia.solvers.budget import Budget
from markovia.solvers.mdp.automatic import Automatic
from markovia.solvers.mdp.bellman import magnitude
from markovia.solvers.mdp.criteria.finite import unroll
from markovia.solvers.mdp.estimate import Estimate, UnboundedError, expectation, to_step
from markovia.solvers.mdp.following import following
from markovia.solvers.mdp.highs import INFEASIBLE, bellman_matrix, minimise
from markovia.solvers.mdp.method import Problem, SweepingMethod
from markovia.solvers.mdp.structure import Structure
from markovia.solvers.method import Answer, Step


def within_budgets(model: Model, budgets: Sequence[tuple[Any, float]], budget: Budget) -> Iterator[Step]:
    """Solve the program over expected visits to each pair.

    The lower bound is the evaluated policy. The upper bound is the optimum of the rewards less the costs at
    the program's shadow prices, which no policy within the budgets can exceed.
    """
    problem, start, fine = Problem.of(model), model.start, budget.tolerance / 1000
    costs, limits = _read_budgets(model, budgets)
    yield _nothing_yet(model)
    program = _Visits(problem, start, costs, budget)
    margins, found = np.zeros(len(limits)), None
    try:
        # The program meets a limit only to rounding, so it is tightened until the policy provably does.
        for _ in range(6):
            if (solved := program.solve(limits - margins)) is None:
                break
            visits, prices = solved
            priced = replace(
                problem, pairs=problem.pairs.with_rewards(problem.pairs.rewards - prices @ costs)
            )
            relaxed = Automatic()._finish(priced, budget, fine)
            stages = _mixtures(problem.pairs, visits, np.atleast_2d(relaxed.choice()))
            spent = []
            for cost in costs:
                paying = replace(problem, pairs=problem.pairs.with_rewards(cost), final=np.zeros(len(start)))
                estimate = _evaluated(paying, stages, budget, 0)
                spent.append(expectation(start, estimate.values, estimate.above, +1))
            excess = np.array(spent) - limits
            if (excess <= 1e-9 * np.maximum(np.abs(limits), np.abs(costs).max(axis=1))).all():
                allowance = float(prices @ limits + 4 * len(limits) * EPSILON * (prices @ np.abs(limits)))
                found = stages, expectation(start, relaxed.values, relaxed.above, +1) + allowance
            if (excess <= 0).all() or not np.isfinite(excess).all():
                break
            margins += 2 * np.maximum(excess, 0)
        if found is None:
            recurring = " With the average criterion, every policy must have one recurrent class."
            raise MarkoviaError(
                f"no policy keeps within the budgets.{recurring * (model.criterion == 'average')}"
            )
        yield _result(model, *found, budget)
    except UnboundedError as error:
        raise error.explain(model._states[error.state], model._terms.sign) from None


def within_value_bounds(
    model: Model,
    bounds: Mapping[Any, tuple[float | None, float | None]],
    method: SweepingMethod,
    budget: Budget,
) -> Iterator[Step]:
    """Find the greatest values under the caps, pin the states that reach theirs, and mix actions there."""
    if model.criterion != "discounted":
        raise MarkoviaError("value_bounds need a discount below 1 and no horizon.")
    floors, caps = _read_bounds(model, bounds)
    yield _nothing_yet(model)
    problem, pairs = Problem.of(model), model._pairs
    pinned = np.zeros(model.n_states, dtype=bool)
    for _ in range(len(bounds) + 2):
        held = replace(problem, pairs=_stopping(pairs, pinned, (1 - model.discount) * caps, looping=True))
        best = method._finish(held, budget, budget.tolerance * (1 - model.discount) / 100)
        values = best.values + (best.below + best.above) / 2
        q = pairs.rewards + model.discount * (pairs.transitions @ values)
        previous, pinned = pinned, np.maximum.reduceat(q, pairs.first[:-1]) > caps
        if np.array_equal(previous, pinned):
            break
    for state in np.flatnonzero(best.ends()[1] < floors)[:1]:
        found = f"{model._terms.sign * values[state]:.6g}"
        raise MarkoviaError(
            f"no policy meets the bounds of state {model._states[state]!r}: its best value is {found}."
        )
    visits = np.zeros(len(q))
    for state in np.flatnonzero(pinned):
        own = np.arange(pairs.first[state], pairs.first[state + 1])
        high, low = own[q[own].argmax()], own[q[own].argmin()]
        if q[low] > caps[state] + best.gap:
            raise MarkoviaError(
                f"no mixture of the actions of state {model._states[state]!r} meets its bounds. "
                "Bound the states that it leads to as well."
            )
        share = max(caps[state] - q[low], 0) / max(q[high] - q[low], 1e-300)
        visits[high] += share
        visits[low] += 1 - share
    stages = _mixtures(pairs, visits[None], best.choice()[None])
    yield _result(model, stages, expectation(model.start, best.values, best.above, +1), budget)


class _Visits:
    """The program whose variables are the expected, discounted visits to each pair."""

    def __init__(self, problem: Problem, start: Floats, costs: Floats, budget: Budget) -> None:
        pairs, self._budget, self._count = problem.pairs, budget, len(problem.pairs.rewards)
        if problem.horizon is not None:
            pairs = unroll(pairs, problem.final, problem.horizon)
            costs = np.hstack((np.zeros((len(costs), len(start))), np.tile(costs, problem.horizon)))
            start = np.append(np.zeros(problem.horizon * len(start)), start)
        elif problem.criterion == "total":
            structure = Structure(pairs, budget)
            idle = structure.absorbing & ~structure.owners((pairs.rewards != 0) | costs.any(axis=0))
            pairs = _stopping(pairs, idle, problem.final, looping=False)
        self._flow: Any = bellman_matrix(pairs, problem.discount).T
        if problem.criterion == "average":
            self._flow = sparse.vstack([self._flow, sparse.csr_array(np.ones((1, self._count)))])
            start = np.append(np.zeros(len(start)), 1)
        self._rewards, self._costs, self._start, self._stages = (
            pairs.rewards,
            costs,
            start,
            problem.horizon or 1,
        )

    def solve(self, limits: Floats) -> tuple[Floats, Floats] | None:
        """Return the visits, one row a stage, and the shadow prices; None if the limits cannot be met."""
        unit, units = magnitude(self._rewards) or 1.0, np.maximum(np.abs(self._costs).max(axis=1), 1e-100)
        result = minimise(
            -self._rewards / unit,
            self._budget,
            A_eq=self._flow,
            b_eq=self._start,
            A_ub=sparse.csr_array(self._costs / units[:, None]),
            b_ub=limits / units,
        )
        if result.status == INFEASIBLE:
            return None
        if result.x is None:
            raise MarkoviaError(f"the linear program has no solution: {result.message}")
        visits = np.maximum(result.x[-self._stages * self._count :], 0).reshape(self._stages, -1)
        return visits, np.maximum(-result.ineqlin.marginals, 0) * unit / units


def _stopping(pairs: Pairs, states: Flags, rewards: Floats, looping: bool) -> Pairs:
    """Make every pair of some states pay the given reward, and then loop or exit."""
    stopped, count = states[pairs.states], len(pairs.rewards)
    loops = from_rows(
        np.arange(count + 1), pairs.states, np.where(stopped, float(looping), 0.0), pairs.n_states
    )
    moves = sparse.csr_array(sparse.diags_array(~stopped * 1.0) @ pairs.transitions + loops)
    moves = from_rows(moves.indptr, moves.indices, moves.data, pairs.n_states)
    return replace(pairs, transitions=moves, rewards=np.where(stopped, rewards[pairs.states], pairs.rewards))


def _mixtures(pairs: Pairs, visits: Floats, fallback: Integers) -> list[Sparse]:
    """Turn visits into each pair's probability, by stage. A state that is never visited takes the fallback."""
    stages = []
    for stage, row in enumerate(visits):
        weights = row.copy()
        unvisited = np.add.reduceat(weights, pairs.first[:-1]) == 0
        weights[fallback[min(stage, len(fallback) - 1)][unvisited]] = 1
        weights /= np.add.reduceat(weights, pairs.first[:-1])[pairs.states]
        used = np.flatnonzero(weights)
        stages.append(from_rows(np.searchsorted(used, pairs.first), used, weights[used], len(weights)))
    return stages


def _evaluated(problem: Problem, stages: Sequence[Sparse], budget: Budget, tolerance: float) -> Estimate:
    return following(problem, lambda step: stages[-1 - step], budget, tolerance)


def _result(model: Model, stages: Sequence[Sparse], upper: float, budget: Budget) -> Step:
    own = to_step(model, _evaluated(Problem.of(model), stages, budget, budget.tolerance / 1000))
    answer, actions = own.answer(), model._pairs.actions
    assert answer.values is not None
    rules = [from_rows(stage.indptr, actions[stage.indices], stage.data, model.n_actions) for stage in stages]
    policy = StochasticPolicy(Origin.of(model), rules, answer.values)
    lower = min(own.lower, upper)
    return Step(lower, upper, upper - lower, lambda: Answer(policy, answer.values, answer.error_bound))


def _nothing_yet(model: Model) -> Step:
    return to_step(
        model, Estimate(np.zeros(model.n_states), -np.inf, np.inf, lambda: model._pairs.first[:-1])
    )


def _read_budgets(model: Model, budgets: Sequence[tuple[Any, float]]) -> tuple[Floats, Floats]:
    pairs, matrices, costs, limits = model._pairs, model.transitions, [], []
    for place, item in enumerate(budgets):
        if not isinstance(item, tuple | list) or len(item) != 2:
            raise MarkoviaError("budgets must be a list of pairs (costs, limit).")
        table = expected_rewards(matrices, item[0], f"the cost array of budget {place}")
        costs.append(np.where(model._terms.terminal[pairs.states], 0, table[pairs.states, pairs.actions]))
        limits.append(as_number(item[1], f"the limit of budget {place}"))
        if not np.isfinite([*costs[-1], limits[-1]]).all():
            raise MarkoviaError(f"the costs and the limit of budget {place} must be finite.")
    return np.array(costs), np.array(limits)


def _read_bounds(
    model: Model, bounds: Mapping[Any, tuple[float | None, float | None]]
) -> tuple[Floats, Floats]:
    """Return each state's floor and cap on the value to be maximised."""
    ends = np.tile([-np.inf, np.inf], (model.n_states, 1))
    for state, both in bounds.items() if isinstance(bounds, Mapping) else [(None, None)]:
        if not isinstance(both, tuple | list) or len(both) != 2:
            raise MarkoviaError("value_bounds must map states to pairs (low, high).")
        for side, bound in enumerate(both):
            if bound is not None:
                ends[model._states.index(state), side] = as_number(bound, f"a bound of state {state!r}")
    floors, caps = ends.T if model._terms.sign > 0 else -ends.T[::-1]
    return floors, caps
