"""The common form of the methods that search by trials from the start belief."""

from abc import abstractmethod
from collections.abc import Iterator

from markovia.models.hidden import HiddenModel
from markovia.solvers.budget import Budget
from markovia.solvers.method import Method, Step
from markovia.solvers.pointbased.search import Search, trivial_step


class TrialMethod(Method):
    """A method that walks down from the start, then backs up both bounds along the way it came."""

    _kinds = ("pomdp", "momdp")
    _criteria = ("discounted",)

    @abstractmethod
    def _walks(self, search: Search) -> "Walk":
        """Return the rule that picks each trial's beliefs."""

    def _steps(self, model: HiddenModel, budget: Budget) -> Iterator[Step]:
        yield trivial_step(model)
        search = Search(model, budget)
        graph, walk = search.graph, self._walks(search)
        depth, share, idle = 100, self.share, 0
        while True:
            yield search.step()
            if search.exhausted or idle > 40:
                return
            before = graph.improvements
            place = search.widest_root()
            lower, upper = search.bounds[place].tolist()
            path = []
            for node in walk.nodes(search.roots[place], lower, upper, share * (upper - lower)):
                budget.check()
                path.append(node)
                # Near discount 1 a trial's own rule would let it run for millions of steps.
                if len(path) > depth:
                    depth += depth // 20
                    break
            for node in reversed(path):
                budget.check()
                bounds = graph.backup(node)
                walk.learn(node, *bounds)
            search.bounds[place] = bounds
            search.tidy()
            idle = idle + 1 if graph.improvements == before else 0
            share = self.share * 0.7**idle


class Walk:
    """The choice of beliefs along a trial."""

    def __init__(self, search: Search) -> None:
        self.graph, self.discount = search.graph, max(search.discount, 1e-9)

    @abstractmethod
    def nodes(self, root: int, lower: float, upper: float, target: float) -> Iterator[int]:
        """Yield the root and the nodes below it, aiming to bring its gap down to `target`."""

    def learn(self, node: int, lower: float, upper: float) -> None:
        """Take note of a node's new bounds."""
