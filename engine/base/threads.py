"""Fits the compiled libraries to a cluster: no thread for each of a login node's cores, and no locks on files."""

import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Set when climtune, and not the user, has set the numbers of threads.
_MARKER = "CLIMTUNE_CAPPED_THREADS"
_LOCKING = "HDF5_USE_FILE_LOCKING"
# Set when climtune, and not the user, has turned locking off.
_LOCKING_MARKER = "CLIMTUNE_DISABLED_LOCKING"


def disable_hdf5_locking() -> None:
    """Turn off HDF5's file locking, unless the user has set it. Call this before netCDF4 loads.

    HDF5 locks a file even to read it, which fails on file systems without locks, such as Cray's DVS.
    """
    if _LOCKING not in os.environ:
        os.environ[_LOCKING] = "FALSE"
        os.environ[_LOCKING_MARKER] = "1"


def cap_threads() -> None:
    """Limit the numerical libraries to one thread, unless the user has set a number. Call this before numpy loads.

    climtune's small matrices gain nothing from more threads.
    """
    # Every entry point calls this first, which is also the moment for HDF5's setting.
    disable_hdf5_locking()
    if not any(name in os.environ for name in _VARIABLES):
        os.environ.update(dict.fromkeys((*_VARIABLES, _MARKER), "1"))


def users_environment() -> dict[str, str]:
    """Return the environment without the settings made here, which must not affect the model."""
    dropped: list[str] = []
    if _MARKER in os.environ:
        dropped += [*_VARIABLES, _MARKER]
    if _LOCKING_MARKER in os.environ:
        dropped += [_LOCKING, _LOCKING_MARKER]
    return {name: value for name, value in os.environ.items() if name not in dropped}
