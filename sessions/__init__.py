"""The work of a tuning session. `Session` and the three errors are the public Python API."""

from typing import TYPE_CHECKING, Any

from climtune.engine.base.errors import ClimtuneError, InputError, WorkError

if TYPE_CHECKING:
    from climtune.sessions.session import Session

__all__ = ["ClimtuneError", "InputError", "Session", "WorkError"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the app can draw its first frame without it.
    if name == "Session":
        from climtune.sessions.session import Session

        return Session
    raise AttributeError(name)
