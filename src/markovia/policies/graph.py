"""Policy graphs and conditional plans."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from markovia.models.labels import Product
from markovia.policies.origin import Origin
from markovia.policies.vectors import VectorSet


@dataclass(frozen=True)
class PolicyGraph:
    """Nodes that each take an action, and pass to another node on each observation.

    Attributes
    ----------
    actions
        Each node's action.
    edges
        For each node, a dictionary from observations to nodes. With none, the node repeats its action until
        the end.
    starts
        The first node; in a MOMDP, one for each visible value that the start allows.
    """

    actions: list[Any]
    edges: list[dict[Any, int]]
    starts: list[int]


def unfold(origin: Origin, stages: Sequence[VectorSet], roots: Sequence[int]) -> PolicyGraph:
    """Return the graph of everything that some vectors of the last stage lead to."""
    observations, top = origin.observations, len(stages) - 1
    assert observations is not None

    def label(signal: int) -> Any:
        visible, observation = divmod(signal, len(observations))
        if isinstance(origin.states, Product):
            return origin.states.visible[visible], observations[observation]
        return observations[observation]

    number = {(top, root): place for place, root in enumerate(dict.fromkeys(roots))}
    queue, graph = list(number), PolicyGraph([], [], [number[top, root] for root in roots])
    for stage, vector in queue:
        below, edges = stage - (origin.horizon is not None), {}
        for signal, after in sorted(stages[stage].successors.of(vector).items()) if below >= 0 else ():
            if (below, after) not in number:
                number[below, after] = len(queue)
                queue.append((below, after))
            edges[label(signal)] = number[below, after]
        graph.actions.append(origin.actions[int(stages[stage].actions[vector])])
        graph.edges.append(edges)
    return graph
