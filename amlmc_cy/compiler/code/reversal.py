"""The schedule of a program with a backward sweep: each pass forward, and then each in reverse order.

A forward pass pushes values onto a history, and its backward pass pops them. A path whose history would be
too long is cut into segments. The last is reversed first, and each earlier one is then run again from a
checkpoint (Griewank and Walther, "Evaluating Derivatives", chapter 12). Checkpoints nest, so memory grows
only with the logarithm of the steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ... import deadlines
from ...schemes.paths.graph import ENDING, RESTORE, SAVE, TURN, backward
from .assembly import Code
from .schedule import Visit

MOST_HISTORY = 2**15  # slots: 16 MB for 128 paths in float32, about a core's share of the last cache
_FEWEST_PASSES = 8  # in a segment of a wide model, so that its checkpoint is small beside its history
_BRANCHES = 16  # checkpoints at each depth. Each depth runs the path once more.

Segment = list[Visit]


class Reversal(NamedTuple):
    visits: list[Visit]
    history: int = 0  # slots
    checkpoints: int = 0


def _pushes(code: Code, visit: Visit) -> int:
    """In one pass."""
    return code.spans[visit.name].each_pass["PUSH"]


def _segments(code: Code, visits: list[Visit], room: int) -> Iterator[tuple[Segment, int]]:
    """Each with the history that it fills. They are cut from the end, since the last is not run again."""
    segment, filled = Segment(), 0
    for visit in deadlines.checking(reversed(visits)):
        pushes = _pushes(code, visit)
        while (visit.last - visit.first) * pushes > room - filled:
            passes = (room - filled) // pushes
            segment += [visit._replace(first=visit.last - passes)] * (passes > 0)
            yield segment[::-1], filled + passes * pushes
            segment, filled, visit = [], 0, visit._replace(last=visit.last - passes)
        segment.append(visit)
        filled += (visit.last - visit.first) * pushes
    yield segment[::-1], filled


def _swept(code: Code, segments: list[Segment], free: int) -> Iterator[Visit]:
    """From the state at the start of these segments. The checkpoints from `free` on may be overwritten."""
    deadlines.check()
    if len(segments) == 1:
        yield from segments[0]
        if free and segments[0][-1].name == TURN:  # the state that the outputs and the next paths take
            yield Visit(SAVE, 0)
        for name, interval, first, last in reversed(segments[0]):
            if backward(name) in code.spans:  # its iteration counts up, and stands for its negative
                yield Visit(backward(name), interval, 1 - last, 1 - first)
        return
    size = -(-len(segments) // _BRANCHES)
    *earlier, latest = (segments[i : i + size] for i in range(0, len(segments), size))
    for i, group in enumerate(earlier, free):
        yield Visit(SAVE, 0, i, i + 1)
        yield from (visit for segment in group for visit in segment)
    yield from _swept(code, latest, free + len(earlier))
    for i, group in reversed(list(enumerate(earlier, free))):
        yield Visit(RESTORE, 0, i, i + 1)
        yield from _swept(code, group, i)


def with_backward_sweep(code: Code, visits: list[Visit]) -> Reversal:
    """`visits` are those of the forward path, up to its ending."""
    if TURN not in code.spans:
        return Reversal(visits)
    ending = [visit for visit in visits[-1:] if visit.name == ENDING]
    forward = [*visits[: len(visits) - len(ending)], visits[-1]._replace(name=TURN, first=0, last=1)]
    room = max(MOST_HISTORY, _FEWEST_PASSES * max(_pushes(code, visit) for visit in forward))
    segments, filled = zip(*_segments(code, forward, room))
    again = len(segments) > 1
    swept = [*_swept(code, list(segments[::-1]), again), *[Visit(RESTORE, 0)] * again, *ending]
    return Reversal(swept, max(filled), max((visit.last for visit in swept if visit.name == SAVE), default=0))
