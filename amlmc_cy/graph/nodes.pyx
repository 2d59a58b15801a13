"""Expression graphs: constants are folded, and equal subexpressions are one node.

This is in Cython because making nodes is much of the time that a large model takes to compile.
"""

import math
from typing import Union

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.string cimport memcmp

from .. import deadlines
from .folding import folded, folded_array
from .leaves import Leaf
from .operations import OPERATIONS, is_comparison
from .operations.cells import Array
from .operations.layouts import Layout
from .tape import number

MOST_OPERATIONS = 100_000  # in one step; compiling so many takes some seconds
_LARGEST_SMALL_POWER = 4  # beyond it, the rounding errors of repeated products outgrow those of `power`
cdef Py_ssize_t _NODES_BETWEEN_CHECKS = 4096  # between calls of `deadlines.check`: some milliseconds of work

Operand = Union["Node", float]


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
    cdef size_t key  # the hash of its operation, arguments and value
    cdef void* following  # the next node in its bucket of the graph's table
    cdef bint is_listed  # in that table

    def __init__(self, Graph graph, str op, tuple args, value):
        """A node that the graph does not remember."""
        self.fill(graph, op, args, value)

    cdef fill(self, Graph graph, str op, tuple args, value):
        self.graph, self.op, self.args, self.value = graph, op, args, value
        self.constant = value if op == "constant" else None
        self.shape, self.size = _shape_of(args, value), 1
        for length in self.shape:
            self.size *= length

    def __dealloc__(self):
        if not self.is_listed:
            return
        cdef void** link = self.graph.bucket(self.key)
        while link[0] != <void*>self:
            link = &(<Node>link[0]).following
        link[0] = self.following
        self.graph._count -= 1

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

    cdef void** _buckets  # a hash table, chained through the nodes, each of which leaves it as it is freed
    cdef Py_ssize_t _size, _count, _made  # the buckets, the live nodes, and all that have been made
    cdef double _limit

    def __cinit__(self):
        self._limit = math.inf
        self._resize(256)

    def __init__(self, limit=math.inf):
        self._limit = limit

    def __dealloc__(self):
        PyMem_Free(self._buckets)

    cdef inline void** bucket(self, size_t key) noexcept:
        return self._buckets + (key >> 16 & (self._size - 1))

    cdef _resize(self, Py_ssize_t size):
        cdef void** old = self._buckets
        cdef void** new = <void**>PyMem_Calloc(size, sizeof(void*))
        cdef Py_ssize_t i, old_size = self._size
        cdef Node node
        if new == NULL:
            raise MemoryError
        self._buckets, self._size = new, size
        for i in range(old_size):
            while old[i]:
                node = <Node>old[i]
                old[i], node.following = node.following, self.bucket(node.key)[0]
                self.bucket(node.key)[0] = <void*>node
        PyMem_Free(old)

    cpdef Node node(self, str op, tuple args=(), value=None):
        """A node as given, with no rewriting."""
        # The key may hold the arguments' addresses, since a live node keeps its arguments alive.
        cdef size_t key = hash(op) ^ (0 if type(value) is float and value != value else hash(value))
        for arg in args:
            key = (key ^ key >> 32 ^ <size_t><void*>arg) * 0x9E3779B97F4A7C15ULL
        key = (key ^ key >> 32) * 0x9E3779B97F4A7C15ULL
        cdef void* place = self.bucket(key)[0]
        cdef Node found
        while place:
            found = <Node>place
            if found.key == key and found.op == op and found.args == args and _is_same(found.value, value):
                return found
            place = found.following
        if self._count >= self._limit:
            raise ValueError(
                f"the traced function has more than {self._limit:.0f} operations; "
                "simplify it, or simulate it yourself with Custom"
            )
        self._made += 1
        if not self._made % _NODES_BETWEEN_CHECKS:
            deadlines.check()
        if self._count >= self._size:
            self._resize(4 * self._size)
        found = Node.__new__(Node)
        found.fill(self, op, args, value)
        found.key, found.following, found.is_listed = key, self.bucket(key)[0], True
        self.bucket(key)[0] = <void*>found
        self._count += 1
        return found

    cpdef Node lift(self, operand):
        if type(operand) is Node:
            return operand
        return self.node("constant", (), operand if type(operand) is float else number(operand))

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
        cdef tuple args = operands
        for operand in operands:
            if type(operand) is not Node or (<Node>operand).graph is not self:
                args = tuple([self.lift(operand) for operand in operands])
                break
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


cdef inline bint _is_same(first, second) except -1:
    """Floats are compared by their bits, since 0.0 equals -0.0 and NaN equals nothing."""
    cdef double[2] pair
    if type(first) is not float or type(second) is not float:
        return first is second or first == second
    pair[0], pair[1] = first, second
    return memcmp(&pair[0], &pair[1], sizeof(double)) == 0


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
    if node.op in OPERATIONS:
        return node.graph.applied(node.op, args)
    return node.graph.node(node.op, args, node.value)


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
    """Whether all its leaves have these operations, and no other node an excluded one; kept in `shared`."""
    cdef Node node, arg
    if root.shared is None:
        for node in in_order((root,), _has_answer):
            node.shared = node.op not in excluded if node.args else node.op in leaves
            for arg in node.args:
                node.shared = node.shared and arg.shared
    return root.shared


def _has_answer(Node node):
    return node.shared is not None
