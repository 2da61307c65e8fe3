"""Time-mean maps, read once and kept under reduced/, so that analyses outlive the model's output."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_expression
from climtune.engine.base.words import listing
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import GLOBE, Region, land_chart
from climtune.engine.fields.sections import section
from climtune.engine.fields.units import conversion, is_temperature
from climtune.sessions.disk.array_files import UNREADABLE, load_arrays, save_arrays
from climtune.sessions.disk.files import stamp
from climtune.sessions.netcdf.formats.library import Library, matching
from climtune.sessions.netcdf.phrases import parse_levels
from climtune.sessions.netcdf.reading import Role, read_chart
from climtune.sessions.netcdf.source import READER, Source, fingerprint
from climtune.sessions.settings.fields import Mask, Measured, Observations, RegionSettings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

FOLDER = "reduced"
# Larger maps are kept in single precision, as the models write them.
MOST_DOUBLES = 20_000
_MEANING = ("extent", "difference", "positive")
_INHERITED = ("variable", "level", "layer", "levels", "heights", "vertical", "season", "time")


def conversion_of(chart: Chart, units: str, positive: str = "") -> tuple[float, float]:
    """The factor and offset that give it these units, and count a flux in this direction."""
    factor, shift = conversion(chart.units, units, chart.difference)
    return -factor if {chart.positive, positive} == {"up", "down"} else factor, shift


def reversal(observed: Chart) -> str:
    return f"The observations are positive {observed.positive}wards and the model is not, so its sign was reversed."


def converted(chart: Chart, units: str, offset: float = 0.0, positive: str = "") -> Chart:
    factor, shift = conversion_of(chart, units, positive)
    values, weather = chart.values.astype(float) * factor + shift + offset, chart.weather
    chart = replace(chart, positive=chart.positive and (positive or chart.positive))
    return replace(
        chart, values=values, units=units or chart.units, weather=None if weather is None else factor * weather
    )


def _load(space: Workspace, name: str) -> tuple[Chart, str] | None:
    """The chart, and the stamps of the files from which it was read."""
    if name in space.unsaved:
        return space.unsaved[name]
    with suppress(*UNREADABLE, KeyError):
        arrays = load_arrays(space.folder / FOLDER / f"{name}.npz")
        key = str(arrays["grid"])
        grid = space.memo.get("grid", key, lambda: Grid(**load_arrays(space.folder / FOLDER / f"grids/{key}.npz")), 8)
        chart = Chart(
            grid, arrays["values"], str(arrays["units"]), arrays["assumed"].tolist(), arrays["years"].tolist()
        )
        if "weather" in arrays:
            chart = replace(chart, weather=arrays["weather"], year_count=int(arrays["year_count"]))
        if "extent" in arrays:
            extent, difference, positive = (arrays[key].tolist() for key in _MEANING)
            chart = replace(chart, extent=tuple(extent), difference=difference, positive=positive)
        return chart, str(arrays["stamps"])
    return None


def _keep(space: Workspace, name: str, chart: Chart, stamps: str) -> Chart:
    chart = replace(chart, values=chart.values.astype(np.float32) if chart.values.size > MOST_DOUBLES else chart.values)
    chart = replace(chart, weather=None if chart.weather is None else chart.weather.astype(np.float32))
    if not space.writable:
        space.unsaved[name] = chart, stamps
        return chart
    if not (path := space.folder / FOLDER / f"grids/{chart.grid.key}.npz").exists():
        save_arrays(path, chart.grid.to_arrays())
    words = {"grid": chart.grid.key, "units": chart.units, "assumed": chart.assumed, "stamps": stamps}
    arrays = {key: np.array(value, dtype=str) for key, value in words.items()}
    arrays |= {key: np.array(getattr(chart, key)) for key in _MEANING}
    if chart.weather is not None:
        arrays |= {"weather": chart.weather, "year_count": np.array(chart.year_count)}
    save_arrays(
        space.folder / FOLDER / f"{name}.npz", {"values": chart.values, "years": np.array(chart.years), **arrays}
    )
    return chart


def _fetch(
    space: Workspace, library: Library, name: str, paths: Sequence[Path], source: Source, role: Role
) -> tuple[Chart, str] | None:
    """What was kept serves for as long as its files are unchanged, or gone."""
    stamps = fingerprint(READER, [(path.name, (stamp(path) or ())[:2]) for path in paths])
    kept = _load(space, name)
    if kept and (not paths or kept[1] == stamps):
        if space.writable and name in space.unsaved:
            _keep(space, name, *space.unsaved.pop(name))
        return kept
    if not paths:
        return None
    homes = (paths[0].parent, space.folder) if source.grid else ()
    grid_files = next(filter(None, (matching(home, [source.grid]) for home in homes)), [])
    if source.grid and not grid_files:
        raise InputError(f"there is no grid file {source.grid}, beside the output or in the session's folder.")
    space.unsaved.pop(name, None)
    return _keep(space, name, read_chart(library, paths, source, grid_files, role)[0], stamps), stamps


def _name(run: RunRecord, source: Source) -> str:
    return f"runs/{run.folder_name}/{source.recipe}"


def read_run(space: Workspace, library: Library, run: RunRecord, source: Source) -> tuple[Chart, str]:
    patterns = [pattern.replace("{{run}}", run.id).replace("{run}", run.id) for pattern in source.file]
    if found := _fetch(space, library, _name(run, source), matching(space.run_folder(run), patterns), source, "run"):
        return found
    raise InputError(f"no file matches {listing(patterns)} in the run's folder.")


def _flat(space: Workspace, chart: Chart, measured: Measured) -> Chart:
    if not measured.levels:
        return chart
    region = region_of(space, space.settings.region(measured.region, measured.tiles))
    return section(chart, [level.value for level in parse_levels(measured.levels)], measured.tiles[0], region)


def kept_for_run(space: Workspace, run: RunRecord, measured: Measured) -> Chart | None:
    """Should what was kept have been lost, the run's output is read again."""
    found = _load(space, _name(run, measured))
    with suppress(InputError), Library() as library:
        found = found or read_run(space, library, run, measured)
    return found and _flat(space, found[0], measured)


def read_shared(space: Workspace, source: Source, role: Role = "any") -> tuple[Chart, str]:
    """From files named relative to the session's folder."""
    paths, name = matching(space.folder, source.file), f"shared/{source.recipe}"

    def fetch() -> tuple[Chart, str]:
        with Library() as library:
            if found := _fetch(space, library, name, paths, source, role):
                return found
        raise InputError(f"no file matches {listing(source.file)}. A relative path starts at the session's folder.")

    return space.memo.get("shared chart", fingerprint(name, [stamp(p) for p in paths], space.writable), fetch, keep=40)


def products(
    space: Workspace, measured: Measured, blocks: Sequence[Observations]
) -> list[tuple[str, Chart, float, str]]:
    """The name, chart, offset and stamps of each. What a block leaves unsaid is as for the model."""
    found, term = [], parse_expression(measured.variable or "x")
    # What is observed of one temperature less another is a difference too, whatever it is called.
    subtracts = term.head == "subtract" and all(part.names for part in term.arguments)
    for block in blocks:
        own = block.model_fields_set - {"levels"} | (
            {"level", "layer", "vertical"} if block.level or block.layer else set()
        )
        # Simulations that serve as the reference cover the model's own period.
        keys = [*_INHERITED, *(("period", "skip", "until") if block.ensemble or not block.variable else ())]
        inherited = {key: getattr(measured, key) for key in keys if key not in own}
        source = block.source.model_copy(update=inherited | {"file_units": block.file_units or block.units})
        members = [
            [str(p.relative_to(space.folder) if p.is_relative_to(space.folder) else p)]
            for p in matching(space.folder, block.file)
        ]
        for files in (members if block.ensemble else None) or [block.file]:
            chart, stamps = read_shared(space, source.model_copy(update={"file": files}), "observations")
            if subtracts and is_temperature(chart.units):
                chart = replace(chart, difference=True)
            found.append((Path(files[0]).stem, _flat(space, chart, measured), block.offset, stamps))
    return found


def _mask(space: Workspace, mask: Mask) -> Chart:
    chart = read_shared(space, mask.source)[0] if mask.file else land_chart()
    if mask.equals:
        share = np.isin(chart.values, mask.equals).astype(float)
    else:
        top = np.nanmax(chart.values)
        if chart.units != "%" and 1.001 < top < 50:
            raise InputError(
                f"the mask {mask.variable} has values up to {top:g}. Say which of them count, with equals."
            )
        share = np.clip(chart.values / (100 if chart.units == "%" or top > 1.001 else 1), 0, 1)
    return Chart(chart.grid, 1 - share if mask.surface == "sea" else share)


def region_of(space: Workspace, settings: RegionSettings | None) -> Region:
    if settings is None:
        return GLOBE
    return Region(
        settings.lat, settings.lon, settings.polygon or (), _mask(space, settings.mask) if settings.mask else None
    )
