"""Makes a new session, with a commented session.yaml."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.sessions.disk.files import write_text
from climtune.sessions.settings import session_yaml
from climtune.sessions.settings.definitions import read_parameters, read_targets
from climtune.sessions.settings.session_yaml import SettingsFile
from climtune.sessions.settings.yaml_edit import flow

_TEXT = """\
# A climtune session. Edit it here or in the app; `climtune check` finds its faults.
name: {name}
seed: 1
{extra}
# What to tune. A default is optional; scale: log suits a range that spans decades.
#   c8: {{min: 0.1, max: 1.0, default: 0.5}}
#   dcs: {{default: 4e-4, fixed: true}}
parameters:
{parameters}
# What to match: numbers from each run's metrics.json, or from an imported table.
# Errors are standard deviations. role: watch shows a metric and never tunes it.
#   net_toa: {{target: 0.5, obs_error: 0.2, tolerance: 0.5}}
metrics:
{metrics}
# Maps to match, from NetCDF files in each run's folder.
#   swcf: {{file: "hist/*.h0.*.nc", variable: SWCF, obs: {{file: ceres.nc, variable: toa_cre_sw}}, tiles: 20}}
fields:
{fields}
# How to run the model; leave it empty to work with imported runs alone. The command runs in the run's
# folder, which holds params.json. A template run.sh.in is written there as run.sh, with each
# {{{{name}}}} replaced by its value.
#   command: bash run.sh
#   templates: [run.sh.in]
model:
{model}
# Where to run it: local, slurm, pbs or manual.
#   {{kind: slurm, max_running: 20, options: {{account: clim, time: "04:00:00"}}}}
launcher: {{kind: local}}

# Each method's options. In the app, o lists them all.
methods:
{methods}"""
_BLOCKS = ("parameters", "metrics", "fields", "model", "methods")


def _block(entries: Mapping[str, Any], indent: str = "  ") -> str:
    return "".join(f"{indent}{flow(name)}: {flow(value)}\n" for name, value in entries.items())


def check_vacant(folder: Path) -> None:
    if (folder / session_yaml.FILE).exists():
        raise InputError(f"{folder} is already a session. Open it, or choose another folder.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Choose a folder for the session.")


def create(folder: Path, settings: Mapping[str, Any]) -> SettingsFile:
    """Write a new session.yaml with these settings, and return it. Nothing is written unless they are valid."""
    check_vacant(folder)
    settings = {"methods": {"history": {"cutoff": 3, "allowed_misses": 0}}, **settings}
    text = _TEXT.format(
        name=flow(folder.resolve().name),
        extra=_block({key: value for key, value in settings.items() if key not in _BLOCKS}, ""),
        **{key: _block(settings.get(key, {})) for key in _BLOCKS},
    )
    file = SettingsFile.parse(text)
    write_text(folder / session_yaml.FILE, text)
    return file


def from_files(folder: Path, parameters: Path | None, targets: Path | None) -> list[str]:
    """Make a session from tables of parameters and targets, and return what the user should know about them."""
    check_vacant(folder)
    settings = {}
    notes = []
    for key, path, read in (("parameters", parameters, read_parameters), ("metrics", targets, read_targets)):
        if path:
            settings[key], file_notes = read(path)
            notes += file_notes
    return [*notes, *create(folder, settings).warnings()]
