"""The files in fixtures/format-1, which every later version must open. They are never written again."""

from pathlib import Path

import markovia as mv

FOLDER = Path(__file__).parent / "fixtures" / "format-1"
MODELS = {
    "tiger": mv.problems.tiger(),
    "world": mv.problems.four_by_three(),
    "maze": mv.problems.hide_and_seek("L", 3, 3).replace(horizon=2),
}
TIGER, WORLD, MAZE = MODELS.values()
SURE_LEFT, ROLLING_BACK = [0.999, 0.001], [-0.3, -0.02]
# By file: its model, something to act on, and the action.
POLICIES = {
    "table": (WORLD, (3, 1), "Left"),
    "table-horizon": (WORLD.replace(horizon=3), (3, 3), "Right"),
    "stochastic-table": (WORLD, (1, 1), "Up"),
    "alpha-vectors": (TIGER, SURE_LEFT, "open-right"),
    "momdp": (MAZE, None, None),
    "belief-table": (TIGER, [0.5, 0.5], "listen"),
    "controller": (TIGER, SURE_LEFT, "open-right"),
    "history": (TIGER, [], "listen"),
    "network": (TIGER, [0.5, 0.5], "listen"),
    "grid": (None, ROLLING_BACK, 0),
    "linear": (None, ROLLING_BACK, 0),
    "kernel": (None, ROLLING_BACK, 0),
    "radial": (None, ROLLING_BACK, 0),
}
