"""Expression graphs: constants are folded, and equal subexpressions are one node.

This is in Cython because making nodes is much of the time that a large model takes to compile.
"""

import math
from typing import Union

cimport cython

from .. import deadlines
from .folding import folded, folded_array
from .leaves import Leaf
from .operations import OPERATIONS, is_comparison
from .operations.cells import Array
from .operations.layouts import Layout
from .tape import number

MOST_OPERATIONS = 100_000  # in one step; compiling so many takes some seconds
_LARGEST_SMALL_POWER = 4  # beyond it, the rounding errors of repeated products outgrow those of `power`
_NODES_BETWEEN_CHECKS = 4096  # new nodes between calls of `deadlines.check`: some milliseconds of work

Operand = Union["Node", float]


@cython.final
cdef class _WeakReference:
    """Like `weakref.ref`, but the garbage collector does not track it."""

    cdef void* node  # NULL once the node is freed


cdef inline bint _is_layout(Node node):
    return type(node.value) is Layout


cdef tuple _shape_of(tuple args, value):
    """A record as the value may give it, or else a layout. Any other operation broadcasts."""
    cdef tuple shape = (), other
    cdef Node arg
    if isinstance(value, tuple):
        return getattr(value, "shape", ())
    for arg in args:
        if _is_layout(arg):
            return arg.value.shape
        if arg.shape and arg.shape != shape:
            other = (1,) * (len(shape) - len(arg.shape)) + arg.shape
            shape = tuple(map(max, (1,) * (len(other) - len(shape)) + shape, other))
    return shape


@cython.final
@cython.no_gc
cdef class Node:
    """One value in a graph. Equal expressions are one node, so nodes compare by identity.

    The garbage collector does not track nodes, since making so many would set off full collections, whose
    time grows with the caller's heap. So a reference cycle through a node is never freed: see `Graph`.
    """

    cdef readonly Graph graph
    cdef readonly str op
    cdef readonly tuple args
    cdef readonly object value
    cdef readonly object constant  # its value if it is a constant, or else None
    cdef readonly tuple shape  # that its value has at least; an input or a variable may stand for an array
    cdef readonly Py_ssize_t size
    cdef public object range  # kept by `intervals.range_of`
    cdef public object shared  # whether all paths have one value; kept by the compiler
    cdef _WeakReference reference

    def __cinit__(self, Graph graph, str op, tuple args, value):
        self.graph, self.op, self.args, self.value = graph, op, args, value
        self.constant = value if op == "constant" else None
        self.shape, self.size = _shape_of(args, value), 1
        for length in self.shape:
            self.size *= length

    def __dealloc__(self):
        if self.reference is not None:
            self.reference.node = NULL

    def apply(self, op, *others):
        return self.graph.applied(op, (self, *others))

    def __add__(self, other):
        return self if type(other) is float and not other else self.graph.applied("add", (self, other))

    def __radd__(self, other):
        return self + other

    def __mul__(self, other):
        return self.graph.applied("multiply", (self, other))

    def __rmul__(self, other):
        return self * other

    def __neg__(self):
        return self * -1.0

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, other):
        return self.graph.applied("divide", (self, other))

    def __rtruediv__(self, other):
        return self.graph.applied("divide", (other, self))

    cpdef tuple scaled(self):
        """(k, x) such that this node is k x."""
        if self.op == "multiply" and (<Node>self.args[1]).constant is not None:
            return (<Node>self.args[1]).constant, self.args[0]
        return 1.0, self


cdef class Graph:
    """Makes nodes, and simplifies them as it does so.

    No simplification changes a finite result, except in the sign of a zero, and except that `_small_power`
    rounds differently from `power`. But x * 0 becomes 0, even where x would be infinite or NaN.

    It holds its nodes weakly, so that a graph and its tables are freed as soon as they are done with. A
    subclass that keeps nodes must let go of them itself.
    """

    cdef dict _nodes
    cdef object _limit
    cdef Py_ssize_t _next_check

    def __init__(self, limit=math.inf):
        self._nodes, self._limit = {}, limit

    cdef _check(self):
        if len(self._nodes) >= self._limit:
            raise ValueError(
                f"the traced function has more than {self._limit} operations; "
                "simplify it, or simulate it yourself with Custom"
            )
        self._next_check = min(self._limit, len(self._nodes) + _NODES_BETWEEN_CHECKS)
        deadlines.check()

    cpdef Node node(self, str op, tuple args=(), value=None):
        """A node as given, with no rewriting."""
        # The key may hold the arguments' addresses, since a live node keeps its arguments alive. Zeros and
        # NaN are keyed by their hex forms, since 0.0 equals -0.0 and NaN equals nothing.
        if len(args) == 2:  # the commonest case is quicker when spelt out
            key = (op, value, <size_t><void*>args[0], <size_t><void*>args[1])
        else:
            is_odd = type(value) is float and not abs(<double>value) > 0
            key = (op, value.hex() if is_odd else value, *[<size_t><void*>arg for arg in args])
        cdef _WeakReference known = self._nodes.get(key)
        if known is not None and known.node:
            return <Node>known.node
        if len(self._nodes) >= self._next_check:
            self._check()
        cdef Node made = Node.__new__(Node, self, op, args, value)
        made.reference = self._nodes[key] = _WeakReference.__new__(_WeakReference)
        made.reference.node = <void*>made
        return made

    cpdef Node lift(self, operand):
        if type(operand) is Node:
            return operand
        return self.node("constant", (), operand if type(operand) is float else number(operand))

    cdef Node _own(self, operand):
        return operand if type(operand) is Node and (<Node>operand).graph is self else self.lift(operand)

    def array(self, values):
        return self.node("array", (), Array.of(values))

    def inputs(self, count):
        return [self.node("input", (), i) for i in range(count)]

    def total(self, terms):
        return self.lift(sum(terms, self.lift(0.0)))

    def apply(self, op, *operands):
        return self.applied(op, operands)

    cpdef Node applied(self, str op, tuple operands):
        """`apply`, with the operands in a tuple. This is the one that a subclass overrides."""
        cdef tuple args = tuple([self._own(operand) for operand in operands])
        cdef Node first = args[0], last = args[len(args) - 1], simpler = None
        if _are_constant_arrays(op, args):
            return self._folded_array(op, args)
        if _is_layout(first):
            return last if op == "reshape" and last.shape == first.value.shape else self.node(op, args)
        if first.constant is not None or first.op == "array":
            if last.constant is not None and all([arg.constant is not None for arg in args[1:]]):
                return self.lift(folded(op, *[arg.value for arg in args]))
            if op == "where":
                return args[1] if first.constant else last
            if OPERATIONS[op].commutative:
                first, last = last, first
                args = first, last
        if op == "where" and args[1] is last:
            return last
        if last.constant is not None:
            simpler = _simplified(op, args, last.constant)
        return self.node(op, args) if simpler is None else simpler

    cdef Node _folded_array(self, str op, tuple args):
        shape, shapes = _shape_of(args, None), tuple([arg.shape for arg in args])
        value = folded_array(op, shapes, *[(arg.args[1] if arg.shape else arg).value for arg in args])
        if not shape:
            return self.lift(value)
        return self.node("entries", (self.node("array", (), Layout(shape)), self.node("array", (), value)))


cdef bint _are_constant_arrays(str op, tuple args):
    """Whether to fold an operation that reads or makes arrays. One number stays one, however broadcast."""
    cdef Node arg, first = args[0]
    cdef bint found = _is_layout(first) and (op == "concatenate" or not first.value.shape)
    for arg in args:
        if arg.constant is None and arg.op != "array":
            if arg.op != "entries":
                return False
            found = True
    return found


cdef Node _simplified(str op, tuple args, k):
    """A simpler form of an operation whose last argument is the constant k, or None."""
    cdef Node first = args[0]
    if op == "add":
        return first if k == 0 else None
    if op == "pick":
        return args[1] if args[1:].count(args[1]) == len(args) - 1 else None
    if op == "where":
        return first if is_comparison(first.op) and (args[1].constant, k) == (1, 0) else None
    if op in ("multiply", "divide", "power") and k == 1:
        return first
    if op == "multiply":
        if k == 0:
            return first.graph.lift(0.0)
        inner, base = first.scaled()
        # (x a) k = x (a k) is exact if a or k is -1. It is skipped if x has a `Parameter` as a factor: that
        # may yet become a constant, and the sign must then fold into it, as it would into a plain number.
        if base is not first and -1 in (inner, k) and not any(map(_is_unnumbered, base.args)):
            return base * (inner * k)
    if op == "power" and abs(k) <= _LARGEST_SMALL_POWER and (4 * k).is_integer():
        return _small_power(first, k)
    return None


def _is_unnumbered(Node node):
    return node.op == "nominal" or isinstance(node.value, Leaf)


cdef Node _small_power(Node x, k):
    """Multiples of a quarter take products and square roots, several times faster than exp and log."""
    whole, quarters = divmod(int(4 * abs(k)), 4)
    result = x.graph.lift(1.0)
    for _ in range(whole // 2):
        result = result * (x * x)
    if whole % 2:
        result = result * x
    if quarters // 2:
        result = result * x.apply("sqrt")
    if quarters % 2:
        result = result * x.apply("sqrt").apply("sqrt")
    return result if k >= 0 else 1 / result


cpdef list in_order(roots, known=None):
    """The nodes that the roots need, depth first, each after its arguments. It stops at `known` nodes."""
    cdef list order = [], path = []  # `path` has each node on the way down, and its siblings still to visit
    cdef set seen = set()
    cdef Node node
    waiting = iter(roots)
    while True:
        for node in waiting:
            if node in seen or (known and known(node)):
                continue
            seen.add(node)
            if node.args:
                path.append((node, waiting))
                waiting = iter(node.args)
                break
            order.append(node)
        else:
            if not path:
                return order
            node, waiting = path.pop()
            order.append(node)


cpdef Node with_arguments(Node node, tuple args):
    if args == node.args:
        return node
    return node.graph.applied(node.op, args) if node.op in OPERATIONS else node.graph.node(node.op, args, node.value)


def rewritten(roots, rule):
    """`rule` gets each node and its new arguments, and returns what stands for it, or None to keep it."""
    cdef dict new = {}
    cdef Node node
    for node in in_order(roots):
        args = tuple([new[arg] for arg in node.args])
        found = rule(node, args)
        new[node] = with_arguments(node, args) if found is None else found
    return [new[root] for root in roots]


def is_made_of(leaves, excluded, Node root):
    """Whether all its leaves have these operations, and no other node an excluded one. `shared` keeps that."""
    cdef Node node, arg
    if root.shared is None:
        for node in in_order((root,), _has_answer):
            node.shared = node.op not in excluded if node.args else node.op in leaves
            for arg in node.args:
                node.shared = node.shared and arg.shared
    return root.shared


def _has_answer(Node node):
    return node.shared is not None
