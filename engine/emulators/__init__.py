"""Statistical stand-ins for the model. Adding one takes a module and a line in `EMULATORS`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from climtune.engine.emulators.base import Emulator

EMULATORS = {
    "gp": "gp.GaussianProcess",
    "htexplo": "htexplo.Htexplo",
    "nonstationary": "nonstationary.Nonstationary",
    "icon": "icon.Icon",
    "linear": "linear.Linear",
    "lasso": "linear.Lasso",
    "forest": "forest.Forest",
}


def emulator_class(kind: str) -> "type[Emulator]":
    module, name = EMULATORS[kind].split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)
