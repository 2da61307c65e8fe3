"""What a newcomer's files have to offer: parameters from a namelist or a list, and metrics from one run's output."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number
from climtune.sessions.inputs.formats import open_document
from climtune.sessions.readers.metrics_json import read_metrics
from climtune.sessions.readers.text import read_bytes, read_text
from climtune.sessions.settings.definitions import read_parameters, read_targets

Changes = dict[tuple[str, ...], Any]


@dataclass(frozen=True)
class Offer:
    """`changes` are those to session.yaml that take it up. `likely` ones are ticked to begin with."""

    label: str
    changes: Changes
    likely: bool = True


def _from_document(path: Path) -> list[Offer]:
    entries, offers = open_document(read_bytes(path, limits.TABLE_BYTES), path.name).numbers(), []
    short = [re.sub(r".*[/%.]", "", entry.removesuffix(".value")) for entry in entries]
    for (entry, value), name in zip(entries.items(), short, strict=True):
        name = re.sub(r"\W+", "_", name if short.count(name) == 1 else entry.rpartition("/")[2]).strip("_")
        whole = isinstance(value, int)
        reach = max(abs(value) // 2, 1) if whole else abs(value) / 2 or 1.0
        low, high = (float(f"{value + side * reach:.6g}") for side in (-1, 1))
        block = {"min": low, "max": high, "default": value, "namelist": entry} | ({"integer": True} if whole else {})
        changes: Changes = {("parameters", name): block, ("model", "namelists"): [str(path.absolute())]}
        offers.append(Offer(f"{entry} = {number(value)}", changes, likely=False))
    return offers


def parameter_offers(path: Path) -> list[Offer]:
    """A namelist gives no ranges, so each is set to half the value either way."""
    text = "" if path.suffix.lower() in (".xlsx", ".nc") else read_text(path, limits.TABLE_BYTES)
    assigns = re.search(r"^\s*([&$]\w|(#override )?[\w%(), ]+=\s*[-+.\d'])", re.sub(r"(?im)^sep=.*", "", text), re.M)
    if assigns or path.suffix.lower() in (".yaml", ".yml", ".toml", ".ini", ".nc"):
        if offers := _from_document(path):
            return offers
        raise InputError(f"{path.name} holds no numbers.")
    blocks = read_parameters(path)[0]
    return [
        Offer(f"{name}: {number(b.get('min'))} to {number(b.get('max'))}", {("parameters", name): b})
        for name, b in blocks.items()
    ]


def _from_netcdf(path: Path, observations: Path | None) -> list[Offer]:
    from climtune.sessions.netcdf.datasets import Library, attribute
    from climtune.sessions.netcdf.reading import read_chart
    from climtune.sessions.netcdf.source import Source

    offers = []
    with Library() as library:
        dataset, observed = library[path], list(library[observations].variables) if observations else []
        helpers = {
            word
            for v in dataset.variables.values()
            for key in ("bounds", "coordinates")
            for word in attribute(v, key).split()
        }
        for name in [name for name in dataset.variables if name not in (*helpers, *dataset.dimensions)][:300]:
            try:
                chart = read_chart(library, [path], Source.model_construct(variable=name))[0]
            except InputError:
                continue
            source = {"file": path.name, "variable": name if re.fullmatch(r"\w+", name) else f'"{name}"'}
            if (
                (twin := next((other for other in observed if other.lower() == name.lower()), ""))
                and observations
                and len(chart.grid) > 1
            ):
                block = source | {"obs": {"file": str(observations.absolute()), "variable": twin}, "tiles": 20}
                offers.append(Offer(f"{name}: its map, against the observations", {("fields", name): block}))
            else:
                offers.append(
                    Offer(
                        f"{name}: its mean, {number(chart.mean)} {chart.units}",
                        {("metrics", name): source | _placeholder(chart.mean)},
                        False,
                    )
                )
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


def metric_offers(path: Path, observations: Path | None = None) -> list[Offer]:
    """From metrics.json, NetCDF output, or a table of targets."""
    if is_netcdf(path):
        offers = _from_netcdf(path, observations)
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
    return offers
