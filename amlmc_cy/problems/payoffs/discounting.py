"""Discounting at a rate that is a number or a curve, and that may hold a `Parameter` or a `Random`.

A run multiplies every payoff by exp(-r T), where r is the average of the rate at the plain values of its
symbols. What the symbols change in that factor is written into the payoff, so that derivatives see it.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...graph.functions import exp, maximum, minimum
from ...graph.leaves import Leaf
from ...graph.nodes import Graph, Node, in_order
from ...graph.straight_line import Function
from ...graph.switches import is_switch
from ...tracing.symbols import as_function, plain
from ..bisection import gauss_rule
from ..models import curves
from ..models.model import number
from .functionals import Functional


class Discounting:
    def __init__(self, rate: Any, T: float, horizon: Any) -> None:
        """`horizon` is T, or the `Parameter` that it is."""
        self._T, self._horizon = T, as_function(horizon, "T")
        self._applied: dict[Function, Function] = {}
        name = "discount_rate"
        if curves.is_curve(rate):
            self.rate, self._function = rate, curves.traced_curve(name, rate, T)
            edges = curves.panel_edges(name, self._function, T)
            self._edges = edges.tolist()
            integrals = curves.gauss_integrals(name, self._function.numbered({}), edges[:-1], edges[1:])
            self.average = float(integrals.sum()) / T
        else:
            self.rate = number(name, rate)
            self._function, self._edges = as_function(self.rate, name), [0.0, T]
            self.average = float(plain(self.rate))

    def _integral_from(self, t: Node) -> Node:
        """The integral of the rate from t to T."""
        graph, terms = t.graph, []
        (T,) = self._horizon(graph, [])
        if not self._function.inputs_used:
            return self._function(graph, [])[0] * (T - t)
        # Each panel's end, and the length of its part after t. Where T moves, the last panel moves with it.
        panels = [(end, minimum(maximum(end - t, 0), end - start)) for start, end in pairwise(self._edges)]
        if self._horizon.symbols:
            panels[-1] = T, panels[-1][1] + (T - self._T)
        for end, length in panels:
            for point, weight in np.transpose(gauss_rule(curves.GAUSS_POINTS)).tolist():
                terms.append(self._function(graph, [end - length * point])[0] * (length * weight))
        return graph.total(terms)

    def growth(self, t: Node) -> Node:
        """What 1 at time t is worth at T."""
        return exp(self._integral_from(t))

    @cached_property
    def _moving_a_break(self) -> set[Leaf]:
        """The symbols that move a time at which the rate jumps or bends. The panels would not follow it."""
        graph, found = Graph(), set[Leaf]()
        (t,) = graph.inputs(1)
        for node in filter(is_switch, in_order(self._function(graph, [t]))):
            if t in (read := in_order([node])):
                found.update(leaf.value for leaf in read if leaf.op == "symbol")
        return found

    @cached_property
    def _factor(self) -> Function:
        integral = self._integral_from(Graph().lift(0.0))
        return Function.of([exp(Function.of([integral]).at([])[0] - integral)])

    def applied(self, payoff: Functional, dimension: int) -> Functional:
        """The payoff times the true discount factor, over the plain one that the run applies."""
        if not self._function.symbols and not self._horizon.symbols:
            return payoff
        if any(leaf.random or leaf in payoff.by for leaf in self._moving_a_break):
            raise ValueError(
                "discount_rate has a jump or a kink whose time a Random or a Derivative's parameter moves; "
                "make it smooth, as with scipy.special.expit"
            )
        if payoff.value not in self._applied:
            graph = Graph()
            (factor,) = self._factor(graph, [])
            outputs = payoff.value(graph, graph.inputs(dimension + len(payoff.readings)))
            self._applied[payoff.value] = Function.of([output * factor for output in outputs])
        return replace(payoff, value=self._applied[payoff.value])
