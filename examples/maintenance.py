"""When should a press be serviced, and how dear may a service become before that changes?

machine.csv holds a week of the press in each condition, as its owner keeps it in a spreadsheet. The numbers are
invented.
"""

from pathlib import Path

import markovia as mv

press = mv.load(Path(__file__).with_name("machine.csv"), criterion="average")
best = mv.solve(press)
for condition in press.states:
    print(f"{condition:8} {best.policy.action(condition)}")

habit = mv.evaluate(press, lambda condition: "replace" if condition == "broken" else "run")
print(f"That earns {best.lower:.0f} a week. Running it until it breaks earns {habit.upper:.0f}.")


def priced(service):
    """Return the model in which servicing a worn press has another price."""
    rewards = press.rewards.copy()
    rewards[press.states.index("worn"), press.actions.index("service")] = -service
    return mv.MDP(press.transitions, rewards, criterion="average", states=press.states, actions=press.actions)


limit = mv.sweep(priced, 400, 8000)[0].high
print(f"Decision: service it as soon as it is worn, for as long as a service costs under {limit:,.0f}.")
