"""How should an orchard be surveyed for a pest that is hard to see?

A step is a month. Traps are cheap and sometimes wrong; spraying is dear and nearly always works. The numbers are
invented.
"""

import markovia as mv

spread = [[0.97, 0.03, 0], [0, 0.8, 0.2], [0, 0, 1]]
sprayed = [[1, 0, 0], [0.95, 0.05, 0], [0.7, 0.3, 0]]
by_eye = [[1, 0, 0], [1, 0, 0], [0.5, 0, 0.5]]
by_trap = [[0.97, 0.03, 0], [0.2, 0.8, 0], [0, 0.5, 0.5]]
orchard = mv.POMDP(
    [spread, spread, sprayed],
    [by_eye, by_trap, by_eye],
    costs=[[0, 1, 20], [3, 4, 23], [60, 61, 80]],
    discount=0.98,
    states=["clear", "local", "widespread"],
    actions=["wait", "trap", "spray"],
    observations=["nothing", "catch", "damage"],
    start="clear",
)

best = mv.solve(orchard, proof=True)
print(
    f"The least possible cost is {best.lower:.2f} to {best.upper:.2f} ({mv.verify(orchard, best.policy).verdict})."
)

# The grower wants a rule that fits on a card.
card = mv.solve(orchard, mv.Compression(5, source=best.policy))
for node in range(card.policy.n_nodes):
    (action,) = card.policy.node_actions(node)
    steps = {seen: next(iter(card.policy.next_nodes(node, action, seen))) for seen in orchard.observations}
    print(
        f"  {node}: {action}; then", ", ".join(f"{seen} -> {to}" for seen, to in steps.items() if to != node)
    )

habit = mv.make_policy(
    orchard, {"watch": ("wait", {"damage": "act"}), "act": ("spray", {"nothing": "watch"})}
)
saving = 1 - card.upper / mv.evaluate(orchard, habit).lower
print(
    f"Decision: follow the card. It costs {card.upper:.2f}, which is {saving:.0%} less than waiting for damage."
)
