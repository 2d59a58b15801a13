"""Derivatives of a graph, and the test of whether it is affine."""

from collections.abc import Callable, Sequence

from .functions import copysign, equal, less, log, power, where
from .graph import Function, Graph, Node, Operand, in_order


def _side(x: Node) -> Node:
    return where(less(x, 0), -1, 1)


# From a node and its arguments, the partial derivative by each argument. Steps have none.
_PARTIALS: dict[str, Callable[..., Sequence[Operand]]] = {
    "add": lambda f, x, y: (1, 1),
    "nominal": lambda f, x, y: (1, 0),
    "multiply": lambda f, x, y: (y, x),
    "divide": lambda f, x, y: (1 / y, -f / y),
    "absolute": lambda f, x: (copysign(x.graph.lift(1.0), x),),
    "copysign": lambda f, x, y: (_side(x) * copysign(x.graph.lift(1.0), y), 0),
    "fmod": lambda f, x, y: (1, (f - x) / y),
    "sqrt": lambda f, x: (0.5 / f,),
    "exp": lambda f, x: (f,),
    "expm1": lambda f, x: (f + 1,),
    "log": lambda f, x: (1 / x,),
    "log1p": lambda f, x: (1 / (x + 1),),
    "power": lambda f, x, y: (y * power(x, y - 1), f * log(x)),
    "sin": lambda f, x: (x.apply("cos"),),
    "cos": lambda f, x: (-x.apply("sin"),),
    "arctan": lambda f, x: (1 / (x * x + 1),),
}


def gradients(graph: Graph, outputs: Sequence[Node], variables: Sequence[Node]) -> list[dict[int, Node]]:
    """For each output, its non-zero derivatives by the index of the variable."""
    known: dict[Node, dict[int, Node]] = {
        variable: {i: graph.lift(1.0)} for i, variable in enumerate(variables)
    }
    for node in in_order(outputs):
        if node in known:
            continue
        parts = [known[arg] for arg in node.args]
        indices = sorted({i for part in parts for i in part})
        found: dict[int, Node] = {}
        if indices and node.op in _PARTIALS:
            partials = _PARTIALS[node.op](node, *node.args)
            found = {i: graph.total(d[i] * by for d, by in zip(parts, partials) if i in d) for i in indices}
        elif node.op in ("where", "maximum", "minimum"):
            # A choice, not a product with 0 or 1: the branch that is not taken may be NaN.
            first = node.args[0] if node.op == "where" else equal(node, node.args[0])
            found = {i: where(first, parts[-2].get(i, 0), parts[-1].get(i, 0)) for i in indices}
        known[node] = {i: slope for i, slope in found.items() if slope.constant != 0}
    return [known[output] for output in outputs]


def affine_form(function: Function) -> list[tuple[float, float]] | None:
    """(intercept, slope) for each output of f(t, x), if all are affine in x and free of t."""
    if 0 in function.inputs_used or any(
        op not in ("input", "constant", "add", "multiply", "divide") for op, *_ in function.steps
    ):
        return None
    graph = Graph()
    t, x = graph.inputs(2)
    zero = graph.lift(0.0)
    slopes = [gradient.get(0, zero) for gradient in gradients(graph, function(graph, [t, x]), [x])]
    if any(slope.constant is None for slope in slopes):
        return None
    return [(intercept, slope.value) for intercept, slope in zip(function.at([0, 0]), slopes)]
