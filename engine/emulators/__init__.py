"""Statistical stand-ins for the model. Adding one takes a module and a line in `EMULATORS`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from climtune.engine.emulators.contract import Emulator

EMULATORS = {
    "gp": "kinds.gp.GaussianProcess",
    "htexplo": "kinds.htexplo.Htexplo",
    "nonstationary": "kinds.nonstationary.Nonstationary",
    "icon": "kinds.icon.Icon",
    "linear": "kinds.linear.Linear",
    "lasso": "kinds.linear.Lasso",
    "forest": "kinds.forest.Forest",
}


def emulator_class(kind: str) -> "type[Emulator]":
    module, name = EMULATORS[kind].split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)
