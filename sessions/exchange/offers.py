"""What a newcomer's files have to offer: parameters from a namelist or a list, and metrics from one run's output."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number
from climtune.sessions.inputs.entries import split_entry
from climtune.sessions.inputs.formats import open_document
from climtune.sessions.inputs.formats.contract import stem
from climtune.sessions.readers.metrics_json import read_metrics
from climtune.sessions.readers.text import read_bytes, read_text
from climtune.sessions.settings.definitions import read_parameters, read_targets
from climtune.sessions.store.workspace import Workspace

Changes = dict[tuple[str, ...], Any]


@dataclass(frozen=True)
class Offer:
    """`changes` are those to session.yaml that take it up. `likely` ones are ticked to begin with.

    One with `pairings` needs the user to say which observed variable it goes with, and has the changes for each.
    """

    label: str
    changes: Changes
    likely: bool = True
    pairings: Mapping[str, Changes] = field(default_factory=dict)


def _as_setting(space: Workspace, path: Path) -> str:
    """Relative if it lies in the session's folder, so that the folder can be moved."""
    path = Path(os.path.normpath(path.absolute()))
    return str(path.relative_to(space.folder) if path.is_relative_to(space.folder) else path)


def _new_only(space: Workspace, offers: Iterable[Offer]) -> list[Offer]:
    """Nothing that the session has is replaced."""
    settings = space.settings
    targets = {*settings.metrics, *settings.fields, *settings.series}
    known = {"parameters": set(settings.parameters), "metrics": targets, "fields": targets}
    return [
        offer
        for offer in offers
        if not any(path[1] in known.get(path[0], ()) for path in next(iter(offer.pairings.values()), offer.changes))
    ]


def _with_namelist(space: Workspace, path: Path) -> Changes:
    files = space.settings.model.namelists
    if any((space.folder / Path(name).expanduser()).resolve() == path.resolve() for name in files):
        return {}
    return {("model", "namelists"): [*files, _as_setting(space, path)]}


def _file_name(space: Workspace, path: Path) -> str:
    """Return how a parameter names the file: by its path in the session, or else by its name if no other has that."""
    setting = _as_setting(space, path)
    listed = {name: space.folder / Path(name).expanduser() for name in space.settings.model.namelists}
    setting = next((name for name, own in listed.items() if own.resolve() == path.resolve()), setting)
    has_namesake = any(own.name == path.name and name != setting for name, own in listed.items())
    return path.name if Path(setting).is_absolute() and not has_namesake else setting


def _free_name(space: Workspace, *names: str) -> str:
    """The first that no parameter has."""
    plain = [re.sub(r"\W+", "_", name).strip("_") for name in names]
    return next((name for name in plain if name not in space.settings.parameters), plain[-1])


def _is_tuned(space: Workspace, path: Path, entry: str) -> bool:
    files = space.settings.model.namelists
    for name, p in space.settings.parameters.items():
        file, own, _ = split_entry(name, p, files)
        is_this_file = file in ("", path.name) or file == _file_name(space, path)
        if own.lower() in (entry.lower(), entry.lower().rpartition("/")[2]) and is_this_file:
            return True
    return False


def omitted_entry(space: Workspace, path: Path, typed: str) -> Changes:
    """From a line like `group/name min max default`, for an entry that the model has and the file leaves out."""
    entry, *numbers = typed.split() or [""]
    if len(numbers) != 3:
        raise InputError("Give the entry, and then its min, its max and the default that the model has built in.")
    document = open_document(read_bytes(path, limits.TABLE_BYTES), path.name)
    if _is_tuned(space, path, entry):
        raise InputError(f'A parameter sets "{entry}" already.')
    if document.held(entry) is None and not document.can_add(entry):
        raise InputError(f'{path.name} has no place for "{entry}". Name one of its groups, like group/{stem(entry)}.')
    block = dict(zip(("min", "max", "default"), numbers, strict=True)) | {
        "namelist": f"{_file_name(space, path)}:+{entry}"
    }
    name = _free_name(space, stem(entry), entry, f"{path.stem} {entry}")
    return {("parameters", name): block, **_with_namelist(space, path)}


def _from_document(space: Workspace, path: Path) -> list[Offer]:
    entries, offers = open_document(read_bytes(path, limits.TABLE_BYTES), path.name).numbers(), []
    short, listed = (
        [re.sub(r".*[/%.]", "", entry.removesuffix(".value")) for entry in entries],
        _with_namelist(space, path),
    )
    own_name = _file_name(space, path)
    bare = [entry.rpartition("/")[2] for entry in entries]
    for (entry, value), *names in zip(entries.items(), short, bare, strict=True):
        unique = [name for name, among in zip(names, (short, bare), strict=True) if among.count(name) == 1]
        whole = isinstance(value, int)
        reach = max(abs(value) // 2, 1) if whole else abs(value) / 2 or 1.0
        low, high = (float(f"{value + side * reach:.6g}") for side in (-1, 1))
        block = {"min": low, "max": high, "default": value, "namelist": f"{own_name}:{entry}"}
        name = _free_name(space, *unique, entry, f"{path.stem} {entry}")
        if not _is_tuned(space, path, entry):
            changes: Changes = {("parameters", name): block | ({"integer": True} if whole else {}), **listed}
            offers.append(Offer(f"{entry} = {number(value)}", changes, likely=False))
    return offers


def is_document(path: Path) -> bool:
    """Whether it is a file that the model reads, and not a table of parameters."""
    if path.suffix.lower() in (".yaml", ".yml", ".toml", ".ini", ".nc", ".xml", ".cdl", ".conf", ".xlsx"):
        return path.suffix.lower() != ".xlsx"
    text = re.sub(r"(?im)^sep=.*", "", read_text(path, limits.TABLE_BYTES))
    return bool(re.search(r"^\s*([&$]\w|(#override )?[\w%(), ]+=\s*[-+.\d'])", text, re.M))


def parameter_offers(space: Workspace, path: Path) -> list[Offer]:
    """Those that the session lacks. A namelist gives no ranges, so each is set to half the value either way."""
    if is_document(path):
        return _new_only(space, _from_document(space, path))
    offers = (
        Offer(f"{name}: {number(b.get('min'))} to {number(b.get('max'))}", {("parameters", name): b})
        for name, b in read_parameters(path)[0].items()
    )
    return _new_only(space, offers)


def _variables(dataset: Any) -> list[str]:
    """Without its coordinates."""
    from climtune.sessions.netcdf.datasets import attribute

    keys, variables = ("bounds", "coordinates"), dataset.variables
    helpers = {word for v in variables.values() for key in keys for word in attribute(v, key).split()}
    return [name for name in variables if name not in (*helpers, *dataset.dimensions)]


def _from_netcdf(space: Workspace, path: Path, observations: Path | None) -> list[Offer]:
    from climtune.sessions.netcdf.formats.library import Library
    from climtune.sessions.netcdf.reading import Request, read_variable
    from climtune.sessions.netcdf.source import Source

    def quoted(name: str) -> str:
        return name if re.fullmatch(r"\w+", name) else f'"{name}"'

    offers, obs_file = [], observations and _as_setting(space, observations)
    with Library() as library:
        observed = _variables(library[observations]) if observations else []
        for name in _variables(library[path])[:300]:
            try:
                request = Request([path], Source.model_construct(variable=quoted(name)))
                chart = read_variable(library, request).variable.chart
            except InputError:
                continue
            source = {"file": path.name, "variable": quoted(name)}
            pairings: dict[str, Changes] = {
                other: {("fields", name): source | {"obs": {"file": obs_file, "variable": quoted(other)}, "tiles": 20}}
                for other in observed * (len(chart.grid) > 1)
            }
            if twin := next((other for other in pairings if other.lower() == name.lower()), ""):
                offers.append(Offer(f"{name}: its map, against the observations", pairings[twin]))
                continue
            offers += [Offer(f"{name}: its map, against observations of another name", {}, False, pairings)] * bool(
                pairings
            )
            mean: Changes = {("metrics", f"mean_{name}" if pairings else name): source | _placeholder(chart.mean)}
            offers.append(Offer(f"{name}: its mean, {number(chart.mean)} {chart.units}", mean, False))
    return offers


def _placeholder(value: float) -> dict[str, Any]:
    """Until the user gives a target, a metric is only watched."""
    return {
        "role": "watch",
        "description": f"{number(value)} in the sample run; give it a target and a tolerance, and set role to tune",
    }


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith((b"CDF", b"\x89HDF"))


def metric_offers(space: Workspace, path: Path, observations: Path | None = None) -> list[Offer]:
    """From metrics.json, NetCDF output, or a table of targets."""
    if is_netcdf(path):
        offers = _from_netcdf(space, path, observations)
    elif path.suffix.lower() == ".json":
        offers = [
            Offer(f"{name} = {number(value)}", {("metrics", name): _placeholder(value)})
            for name, value in read_metrics(path).items()
        ]
    else:
        offers = [
            Offer(f"{name}: target {number(b.get('target'))}", {("metrics", name): b})
            for name, b in read_targets(path)[0].items()
        ]
    if not offers:
        raise InputError(
            f"{path.name} holds nothing that can be read without choosing a level. Try `climtune inspect`."
        )
    return _new_only(space, offers)
