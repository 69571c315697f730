"""Plots and the HTML report. Each plot draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from markovia.views._features import plot_policy
from markovia.views._graph import plot_graph
from markovia.views._grid import plot_grid, plot_plan
from markovia.views._report import report
from markovia.views._series import plot_beliefs, plot_bounds, plot_learning
from markovia.views._values import plot_values

__all__ = [
    "plot_beliefs",
    "plot_bounds",
    "plot_graph",
    "plot_grid",
    "plot_learning",
    "plot_plan",
    "plot_policy",
    "plot_values",
    "report",
]
