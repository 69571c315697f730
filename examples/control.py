"""Can two years of hand operation teach a controller to run a tank better than its operator?

The learner sees only the log. The plant is here to write that log and to judge the result; its numbers are
invented. This needs the extra `gym`.
"""

import gymnasium
import numpy as np

import markovia as mv


class Tank(gymnasium.Env):
    """A pump refills a tank once an hour. Power costs more at some times, and running dry costs most."""

    action_space = gymnasium.spaces.Discrete(2)
    observation_space = gymnasium.spaces.Box(0, 1, (2,), np.float64)  # The level, and the price of power.

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform(0, 1, 2)
        return self.state, {}

    def step(self, action):
        (level, price), random = self.state, self.np_random
        level += 0.12 * action - random.uniform(0, 0.08)
        cost = action * price + 5 * (level < 0)
        self.state = np.clip([level, price + 0.3 * (0.5 - price) + random.normal(0, 0.18)], 0, 1)
        return self.state, -cost, False, False, {}


def operator(state):
    """Pump when the tank is under half full, whatever the price."""
    return int(state[0] < 0.5)


# The log must show what goes wrong, too: here half the hours stray from the rule.
log = mv.learning.collect(Tank(), operator, episodes=730, steps=24, exploration=0.5, seed=0)
learned = mv.learn(log, discount=0.97)
for level in (0.1, 0.4, 0.7):
    prices = np.linspace(0, 1, 101)
    pumping = np.array(learned.policy.actions([[level, price] for price in prices]))
    print(f"At level {level:.0%}, it pumps at {pumping.mean():.0%} of the prices.")

old, new = (
    mv.learning.rollout(Tank(), x, episodes=30, steps=168, seed=1) for x in (operator, learned.policy)
)
saved = new.returns - old.returns
margin = 2 * saved.std(ddof=1) / len(saved) ** 0.5
choice = "switch to the learned controller" if saved.mean() > margin else "keep the operator's rule"
print(
    f"Decision: {choice}. It saves {saved.mean():.1f} +/- {margin:.1f} of the {-old.mean:.1f} that a week costs."
)
