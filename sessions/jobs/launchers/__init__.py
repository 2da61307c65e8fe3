"""Ways to start runs. Adding one takes a module and a line in `settings/launcher.py`."""

from typing import TYPE_CHECKING

from climtune.engine.base.loading import load
from climtune.sessions.settings.launcher import LAUNCHERS

if TYPE_CHECKING:
    from climtune.sessions.jobs.launchers.contract import Launcher


def launcher(kind: str) -> "Launcher":
    return load(__name__, LAUNCHERS[kind])()
