"""Which part of the code runs when, on the grid of one level."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.programs import STAGE
from ...problems.grid import Grid
from ...schemes.paths.graph import BODY, CLOSING, ENDING, LAST_BODY, LAST_CLOSING, OPENING, SETUP, PartName
from .assembly import Code

# For the cost model: iterations of a REPEAT or a LOOP that are charged to every path on every pass, besides
# its own. They stand for the waste when one path jumps, since paths are run in whole blocks.
_LEAST_REPEAT = 0.06


class Visit(NamedTuple):
    """A part, run for some iterations of an interval."""

    name: PartName
    interval: int  # its index in the grid; for the part of a date, the interval that starts on that date
    first: int = 0
    last: int = 1


def visits(
    code: Code, iterations: list[int], dates: Mapping[int, Sequence[tuple[PartName, int, int]]]
) -> Iterator[Visit]:
    """The parts in the order that a path runs them. `dates` has those of some edges, with their passes."""
    spans = code.spans

    def of_edge(i: int) -> list[Visit]:
        return [Visit(name, i, first, last) for name, first, last in dates.get(i, ())]

    def of_interval(i: int, count: int, last: bool) -> Iterator[Visit]:
        apart = last and LAST_BODY in spans
        yield from (*of_edge(i), Visit(OPENING, i), Visit(BODY, i, 0, count - apart))
        yield Visit(LAST_BODY, i, count - apart, count)
        yield Visit(LAST_CLOSING if last and LAST_CLOSING in spans else CLOSING, i)

    end = len(iterations)
    along = (visit for i, count in enumerate(iterations) for visit in of_interval(i, count, i == end - 1))
    for visit in (Visit(SETUP, 0), *along, *of_edge(end), Visit(ENDING, end)):
        if visit.name in spans and visit.first < visit.last:
            yield visit


def stages(code: Code, order: list[Visit], grid: Grid, substeps: int) -> NDArray[Any]:
    edges, iterations = [*grid.edges.tolist(), grid.edges[-1]], [*(grid.counts // substeps).tolist(), 1]
    rows = [
        (*code.spans[name][:3], first, last, (edges[i], edges[i + 1], iterations[i]))
        for name, i, first, last in order
    ]
    return np.array(rows, STAGE)


def work(code: Code, order: list[Visit], jumps: float) -> dict[str, float]:
    """How often a path meets each operation. `jumps` is how often it goes through each REPEAT."""
    entries: defaultdict[PartName, int] = defaultdict(int)
    passes: defaultdict[PartName, int] = defaultdict(int)
    for name, _, first, last in order:
        entries[name] += 1
        passes[name] += last - first
    found: defaultdict[str, float] = defaultdict(float)
    steps = passes.get(BODY, 0) + passes.get(LAST_BODY, 0)
    for name, count in entries.items():
        span = code.spans[name]
        repeats = passes[name] * (jumps / max(steps, 1) + _LEAST_REPEAT)
        for counter, times in ((span.once, count), (span.each_pass, passes[name]), (span.each_jump, repeats)):
            for op, number in counter.items():
                found[op] += number * times
        found["instruction"] += count * (1 + span.body - span.prologue) + passes[name] * (
            span.end - span.body
        )
    return dict(found)


def draw_order(code: Code, order: list[Visit], grid: Grid, substeps: int, columns: int) -> NDArray[np.intp]:
    """The place of each draw, as it is made, in a path's row of (step, column).

    A draw that is made once in an interval stands with its first step.
    """
    starts, places = [0, *np.cumsum(grid.counts).tolist()], [np.zeros(0, np.intp)]
    for name, i, first, last in order:
        draws = [
            (draw.substep * columns + draw.column, math.prod(draw.shape)) for draw in code.spans[name].draws
        ]
        within = np.array([place + i for place, size in draws for i in range(size)], np.intp)
        places.append((((starts[i] + substeps * np.arange(first, last)) * columns)[:, None] + within).ravel())
    return np.concatenate(places)
