"""Policy graphs for Graphviz."""

from typing import IO, Any

from markovia.policies.alpha import AlphaVectorPolicy


def write_policy(policy: AlphaVectorPolicy, stream: IO[bytes]) -> None:
    """Write the graph that the start leads to. First nodes have a double outline."""
    graph = policy.graph()
    stream.write(b"digraph policy {\n  rankdir=LR;\n  node [shape=box, style=rounded];\n")
    for node, (action, edges) in enumerate(zip(graph.actions, graph.edges, strict=True)):
        lines = [f"  {node} [label={_quoted(action)}{', peripheries=2' * (node in graph.starts)}];\n"]
        by_target: dict[int, list[Any]] = {}
        for observation, target in edges.items():
            by_target.setdefault(target, []).append(observation)
        lines += [f"  {node} -> {target} [label={_quoted(*seen)}];\n" for target, seen in by_target.items()]
        stream.write("".join(lines).encode())
    stream.write(b"}\n")


def _quoted(*labels: Any) -> str:
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n"})
    return '"' + "\\n".join(str(label).translate(escapes) for label in labels) + '"'
