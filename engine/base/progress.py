"""Long work says how far it has come. Whoever listens may raise to stop it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, fraction: float) -> None:
    if listener := _listener.get():
        listener(task, fraction)


def each(task: str, items: Sequence[T]) -> Iterator[T]:
    for position, item in enumerate(items):
        report(task, position / len(items))
        yield item


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(task: str, position: int, total: int) -> Iterator[None]:
    """Reports made inside count as one of `total` equal parts of `task`."""
    outer = _listener.get()
    with listening(outer and (lambda _, fraction: outer(task, (position + fraction) / total))):
        yield
