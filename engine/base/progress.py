"""Progress reports from long work. A listener may raise an exception to stop the work."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, fraction: float) -> None:
    """Tell the listener, if there is one, what fraction of the task is done."""
    if listener := _listener.get():
        listener(task, fraction)


def each(task: str, items: Sequence[T]) -> Iterator[T]:
    """Yield the items, and report progress before each one."""
    for position, item in enumerate(items):
        report(task, position / len(items))
        yield item


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the reports made inside the block to this listener, or with None to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(task: str, position: int, total: int) -> Iterator[None]:
    """Count the reports made inside the block as one of `total` equal parts of `task`. `position` counts from 0."""
    outer = _listener.get()
    with listening(outer and (lambda _, fraction: outer(task, (position + fraction) / total))):
        yield
