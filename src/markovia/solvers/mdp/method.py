"""The common form of the methods that sweep over an MDP's states."""

from abc import abstractmethod
from collections.abc import Iterator

from markovia.models.mdp import MDP
from markovia.solvers.budget import Budget
from markovia.solvers.mdp.bellman import Bellman, Sweep
from markovia.solvers.mdp.discounted import discounted_steps
from markovia.solvers.method import Method, Step


class SweepingMethod(Method):
    """A method that improves values in its own way, and shows each result through one full backup.

    The criterion supplies the operator and proves the bounds, so no method can make them wrong.
    """

    _kinds = ("mdp",)
    _criteria = ("discounted",)

    @abstractmethod
    def _sweeps(self, bellman: Bellman) -> Iterator[Sweep]: ...

    def _steps(self, model: MDP, budget: Budget) -> Iterator[Step]:
        return discounted_steps(model, budget, self._sweeps)
