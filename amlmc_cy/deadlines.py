"""A way out of long work in Python, such as compiling a very large program, when a run's time is up."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_is_overdue: ContextVar[Callable[[], bool] | None] = ContextVar("is_overdue", default=None)


class Overdue(BaseException):
    """Like Ctrl-C, it must pass every handler of errors."""


@contextlib.contextmanager
def watched(is_overdue: Callable[[], bool] | None) -> Iterator[None]:
    token = _is_overdue.set(is_overdue)
    try:
        yield
    finally:
        _is_overdue.reset(token)


def check() -> None:
    if (is_overdue := _is_overdue.get()) and is_overdue():
        raise Overdue
