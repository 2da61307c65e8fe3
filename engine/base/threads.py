"""Keeps the numerical libraries from starting a thread for each of a login node's cores."""

import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MARKER = "CLIMTUNE_CAPPED_THREADS"


def cap_threads() -> None:
    """Call before numpy loads. A setting of the user's own wins. These small matrices gain nothing from more."""
    if not any(name in os.environ for name in _VARIABLES):
        os.environ.update(dict.fromkeys((*_VARIABLES, _MARKER), "1"))


def users_environment() -> dict[str, str]:
    """The environment without the cap, which is for climtune alone and must not slow the model."""
    dropped = (*_VARIABLES, _MARKER) if _MARKER in os.environ else ()
    return {name: value for name, value in os.environ.items() if name not in dropped}
