"""The statements of importance sampling. problems/tilt.py has the terms and the formulas.

The Normals are shifted as they are drawn, so every scheme takes them, and all paths of a sample share them
and their likelihood ratio. A rate may depend on the state, so each path counts its own events.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...graph.functions import equal, exp, floor, log, minimum, ndtr, sqrt
from ...graph.nodes import Node, Operand
from ...graph.operations.arrays import summed
from ...graph.operations.cells import Array
from ...graph.operations.layouts import Layout
from ...graph.tape import elemental
from ...problems.tilt import SLOTS, Channels, Tilt, log_density_terms
from .graph import BODY, CLOSING, LAST_BODY, LAST_CLOSING, Changes, Draw, PartName, PathGraph

# In a mixture of up to so many components, a sum of indicator * parameter is quicker than a table look-up on
# each path.
_FEW_COMPONENTS = 3
_BELOW_ONE = 1 - 2.0**-53


def _cells(values: np.ndarray) -> Array:
    """A table whose cells are constants."""
    return Array.of_cells(values)


@elemental
def _component_tables(shares: Array) -> tuple[Array, Array]:
    """The component of each slot, and the share of each component."""
    slots = np.rint(shares.values * SLOTS).astype(int)
    return _cells(np.repeat(np.arange(len(slots)), slots)), _cells(shares.values)


@elemental
def _parameter_tables(parameters: Array, channels: int, rates: int) -> tuple[Array, ...]:
    """The parameters, and their factors of the totals and of the exposures."""
    rows = parameters.values.reshape(-1, channels)
    return tuple(map(_cells, (rows, *log_density_terms(rows, np.arange(channels) >= channels - rates))))


@elemental
def _rows(matrix: Any, count: int) -> tuple[Array, ...]:
    return tuple(map(Array.of, matrix.values.reshape(count, -1)))


class Measure:
    """What all paths of a sample share. It must be made in the set-up, before any draw that it shifts."""

    def __init__(self, tilt: Tilt, channels: Channels, paths: PathGraph, column: int) -> None:
        """`column` is that of the uniform which picks the component."""
        self.tilt, self.channels, self.paths, graph = tilt, channels, paths, paths.graph
        tables = (
            *_component_tables(tilt.shares),
            *_parameter_tables(tilt.parameters, channels.total, channels.rates),
        )
        slots, self._shares, self._parameters, *self._factors = (graph.node("array", (), t) for t in tables)
        self.component = paths.let(slots.apply("cubic", floor(paths.draw("UNIFORM", 0, column) * SLOTS), 0))
        middle = paths.start + 0.5 * paths.span
        self.window = floor(graph.node("array", (), tilt.edges).apply("locate", middle))
        self.current = [paths.variable() for _ in range(channels.total)]  # the parameters in this interval
        self._totals = [paths.initialised(0.0) for _ in range(channels.noises)]
        self.sums = Sums(
            self, [log(self.share(m)) for m in range(1, tilt.components)] if not tilt.pilot else []
        )
        self._steps_drawn: Counter[int] = Counter()  # for each noise, the fine steps of a pass that it covers
        self._randoms = 0
        paths.shifted = self._shifted

    def share(self, component: int) -> Node:
        return self._shares.apply("cubic", component, 0)

    def _index(self, component: Operand, window: Operand, channel: int) -> Operand:
        return component * (self.tilt.windows * self.channels.total) + (
            window * self.channels.total + channel
        )

    def _parameter(self, window: Operand, channel: int) -> Node:
        """Of the component that each path has drawn."""
        if self.tilt.components > _FEW_COMPONENTS:
            return self._parameters.apply("cubic", self._index(self.component, window, channel), 0)
        first = 0 if channel >= self.channels.first_rate else 1  # the true measure has no drift
        return self.paths.graph.total(
            equal(self.component, m) * self._parameters.apply("cubic", self._index(m, window, channel), 0)
            for m in range(first, self.tilt.components)
        )

    def factors(self, component: int, window: Operand, channel: int) -> list[Node]:
        """The coefficients of a channel's U and V in a component's log-density, alike for all paths."""
        return [table.apply("cubic", self._index(component, window, channel), 0) for table in self._factors]

    def random(self, z: Node) -> Node:
        """The Normal of the next `Random`, shifted. It counts as drawn in the first window."""
        channel = self.channels.noises + self._randoms
        self._randoms += 1
        shifted = self.paths.let(z + self._parameter(0, channel))
        self.sums.add(0, {channel: (shifted, 1.0)})
        return shifted

    def _shifted(self, draw: Draw, value: Node, part: PartName) -> Node:
        """A noise's draw, for one fine step or for the interval. A uniform is shifted through its Normal.

        A step that smoothing integrates out is not shifted, since its weight would only add noise.
        """
        if draw.kind == "NORMAL" or draw.column >= self.channels.noises:
            return value
        paths, uniform, directions = self.paths, draw.kind == "UNIFORM", self._directions(draw)
        whole_interval = part in (CLOSING, LAST_CLOSING)
        if part == LAST_CLOSING or (part == LAST_BODY and draw.substep == paths.form.substeps - 1):
            # `close` counts the whole interval as exposed, so this step's time is taken off again.
            time = paths.span if whole_interval else paths.dt(1)
            self.sums.add(self.window, dict.fromkeys(directions, (0.0, -time)))
            return value
        if part in (BODY, CLOSING):
            self._steps_drawn.update(dict.fromkeys(directions, paths.form.substeps if whole_interval else 1))
        root = sqrt(paths.span) if whole_interval else paths.root_h
        shift = paths.graph.total(d * (self.current[c] * root) for c, d in directions.items())
        z = paths.let((paths.node("quantile", value) if uniform else value) + shift)
        along = {self._totals[c]: summed(z * d, draw.shape) for c, d in directions.items()}
        paths.assign({total: paths.advanced(total, move * root) for total, move in along.items()})
        return paths.let(minimum(ndtr(z), _BELOW_ONE)) if uniform else z

    def _directions(self, draw: Draw) -> dict[int, Node]:
        """The channels that shift a draw, each with its direction. A wide noise has several."""
        graph = self.paths.graph
        if not draw.shape:
            return {draw.column: graph.lift(1.0)}
        layout, tables = (
            graph.node("array", (), Layout(draw.shape)),
            _rows(self.tilt.directions, self.channels.noises),
        )
        return {
            c: graph.apply("entries", layout, graph.node("array", (), table))
            for c, table in enumerate(tables)
        }

    def open(self) -> None:
        """At the start of each interval."""
        changes = {current: self._parameter(self.window, c) for c, current in enumerate(self.current)}
        self.paths.assign(changes)

    def close(self) -> None:
        """At its end."""
        span, substeps = self.paths.span, self.paths.form.substeps
        amounts = {c: (self._totals[c], span * (count / substeps)) for c, count in self._steps_drawn.items()}
        self.sums.add(self.window, amounts)
        self.paths.assign(dict.fromkeys(self._totals, self.paths.graph.lift(0.0)))


class Sums:
    """For each tilted component, a part of its log-density. A pilot keeps totals and exposures instead."""

    def __init__(self, measure: Measure, first_values: Sequence[Operand]) -> None:
        self._measure, self._paths = measure, measure.paths
        self.log_densities = [measure.paths.initialised(value) for value in first_values]
        self.recorded: dict[tuple[int, int, int], Node] = {}  # by window, channel, and 0 for U or 1 for V

    def add(self, window: Operand, channels: Mapping[int, tuple[Operand, Operand]]) -> None:
        """The total and the exposure of some channels, over a part of one window."""
        paths, changes = self._paths, Changes()
        for m, variable in enumerate(self.log_densities, 1):
            terms = (
                paths.node("stop_gradient", factor * amount)
                for channel, amounts in channels.items()
                for factor, amount in zip(self._measure.factors(m, window, channel), amounts)
            )
            changes[variable] = paths.advanced(variable, paths.graph.total(terms))
        for k in range(self._measure.tilt.windows if self._measure.tilt.pilot else 0):
            within = equal(paths.graph.lift(window), k)
            for channel, amounts in channels.items():
                for which, amount in enumerate(amounts if within.constant != 0 else ()):
                    variable = self.recorded[k, channel, which] = paths.initialised(0.0)
                    changes[variable] = variable + within * amount
        paths.assign(changes)


class PathMeasure:
    """The events of one path, and its weight. Kinds of event are numbered as the jumps or reactions are."""

    def __init__(self, measure: Measure) -> None:
        self.measure, self._paths, channels = measure, measure.paths, measure.channels
        tilted = 0 if measure.tilt.pilot or not channels.rates else measure.tilt.components - 1
        self.sums = Sums(measure, [0.0] * tilted)
        # In this interval: the events of each kind, the integral of its true rate, and its jumps' Normals.
        self.counts, self.exposures, self.sizes = (
            [self._paths.initialised(0.0) for _ in range(count)]
            for count in (channels.rates, channels.rates, channels.jump_sizes)
        )

    def factor(self, kind: int) -> Node:
        """By which the rate is multiplied."""
        return self.measure.current[self.measure.channels.first_rate + kind]

    def jumped(self, kind: int, z: Node) -> tuple[Node, Changes]:
        """The shifted Normal of a jump's size, and the changes that count the jump."""
        channels, total = self.measure.channels, self.sizes[kind]
        shifted = z + self.measure.current[channels.first_rate - channels.jump_sizes + kind]
        return shifted, self.counted(kind, events=1.0) | {total: total + shifted}

    def counted(self, kind: int, events: Operand = 0.0, exposure: Operand = 0.0) -> Changes:
        """More events, or more of the integral of the true rate."""
        added = {self.counts[kind]: events, self.exposures[kind]: exposure}
        lifted = {variable: self._paths.graph.lift(amount) for variable, amount in added.items()}
        return {
            variable: self._paths.node("stop_gradient", variable + amount)
            for variable, amount in lifted.items()
            if amount.constant != 0
        }

    def close(self) -> None:
        """At the end of each interval."""
        first = self.measure.channels.first_rate
        amounts: dict[int, tuple[Operand, Operand]] = dict(enumerate(zip(self.counts, self.exposures), first))
        amounts |= dict(enumerate(zip(self.sizes, self.counts), first - len(self.sizes)))
        if amounts:
            self.sums.add(self.measure.window, amounts)
            zero = self._paths.graph.lift(0.0)
            self._paths.assign(dict.fromkeys([*self.counts, *self.exposures, *self.sizes], zero))

    def recorded(self, window: int, channel: int, which: int) -> Node:
        """In a pilot, a total (`which` is 0) or an exposure (1)."""
        key = window, channel, which
        return (
            self.sums.recorded.get(key) or self.measure.sums.recorded.get(key) or self._paths.graph.lift(0.0)
        )

    def weighted(self, value: Node, baseline: Operand) -> Node:
        """(value - baseline) w + baseline, where w is the true density over the mixture's.

        w has mean 1, so any baseline leaves the mean as it is.
        """
        if self.measure.tilt.pilot:
            return value
        shared, own = self.measure.sums.log_densities, self.sums.log_densities
        logarithms = [a + b for a, b in zip(shared, own)] if own else shared
        weight = 1 / (self.measure.share(0) + self._paths.graph.total(map(exp, logarithms)))
        return (value - baseline) * weight + baseline
