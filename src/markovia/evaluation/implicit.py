"""Running a policy on a model that is given by functions."""

from typing import Any

import numpy as np

from markovia.models.arrays import Floats
from markovia.models.implicit import ImplicitMDP
from markovia.models.simulator import Simulator
from markovia.policies.policy import Policy


def run_implicit(
    model: ImplicitMDP, policy: Policy, episodes: int, length: int, random: np.random.Generator
) -> tuple[Floats, int]:
    """Return each episode's total, and how many were cut short."""

    def draw(chances: dict[Any, float]) -> Any:
        left = random.random()
        for state, chance in chances.items():  # noqa: B007
            if (left := left - chance) < 0:
                break
        return state

    totals, unfinished = np.zeros(episodes), 0
    for episode in range(episodes):
        state = draw(model._start)
        for step in range(length + 1):
            if (worth := model._worth(state)) is not None:
                totals[episode] += model.discount**step * worth
                break
            if step < length:
                option = policy._option(model, state)
                totals[episode] += model.discount**step * option.reward
                state = draw(option.following)
        else:
            unfinished += 1
    return totals, unfinished


def run_simulator(
    model: Simulator, policy: Any, episodes: int, length: int, random: np.random.Generator
) -> tuple[Floats, int]:
    """Return each episode's total, and how many were cut short."""
    totals, unfinished, agent = np.zeros(episodes), 0, policy.agent(model, seed=random)
    for episode in range(episodes):
        agent.reset()
        state = model.start(random)
        for step in range(length):
            state, observation, reward, ended = model._step(state, agent.act(), random)
            totals[episode] += model.discount**step * reward
            if ended:
                break
            agent.observe(observation)
        else:
            unfinished += 1
    return totals, unfinished
