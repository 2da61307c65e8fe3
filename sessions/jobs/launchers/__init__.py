"""Ways to start runs. Adding one takes a module and a line in `LAUNCHERS`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from climtune.sessions.jobs.launchers.contract import Launcher

LAUNCHERS = {
    "local": "local.Local",
    "slurm": "slurm.Slurm",
    "pbs": "pbs.Pbs",
    "manual": "manual.Manual",
}


def launcher(kind: str) -> "Launcher":
    module, name = LAUNCHERS[kind].split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)()
