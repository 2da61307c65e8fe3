"""The observations and masks that the settings name, as sides and regions of a comparison."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_expression
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import GLOBE, Region, land_chart
from climtune.engine.fields.units import conversion, is_temperature
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.formats.patterns import matching
from climtune.sessions.netcdf.reading import Request, Role
from climtune.sessions.netcdf.source import Source, fingerprint
from climtune.sessions.netcdf.times import NoRecords
from climtune.sessions.netcdf.variable import OutputGone, Variable
from climtune.sessions.outputs import kept, sources
from climtune.sessions.sampling.comparison import split_trend_units
from climtune.sessions.sampling.question import Side
from climtune.sessions.settings.fields import Mask, Measured, Observations, RegionSettings
from climtune.sessions.store.workspace import Workspace


class NoFiles(OutputGone):
    """No file matches, and nothing was kept."""


@dataclass(frozen=True)
class Variant:
    """A way of reading that depends on the other sides of a comparison. See `as_rates` and `within` in `Request`.

    `limits` are the lower and upper ends of the layer on each of the other sides' grids.
    """

    as_rates: bool = False
    limits: Sequence[tuple[Grid, Floats]] = ()

    @property
    def suffix(self) -> str:
        """The ending that tells this variant from the plain reading, in the name under which it is kept."""
        if not self.as_rates and not self.limits:
            return ""
        return "-" + digest(self.as_rates, *(part for grid, ends in self.limits for part in (grid.key, ends)))[:8]

    @property
    def within(self) -> Callable[[Grid], Floats] | None:
        return self.limits_on if self.limits else None

    def limits_on(self, grid: Grid) -> Floats:
        """Return the narrowest limits at each of the grid's cells, shape (2, cells). NaN is no limit."""
        per_side = []
        for other, ends in self.limits:
            cell = np.zeros(len(grid), dtype=int) if len(other) == 1 else other.locate(grid.lat, grid.lon)
            per_side.append(np.where(cell >= 0, ends[:, cell], np.nan))
        return np.array([np.fmax.reduce(per_side)[0], np.fmin.reduce(per_side)[1]])


PLAIN = Variant()


def read_shared(
    workspace: Workspace,
    source: Source,
    role: Role = "any",
    any_column: bool = False,
    variant: Variant = PLAIN,
    errors: str = "",
) -> Variable:
    """Read a variable that all runs share, such as observations or a mask.

    Its files are named relative to the session's folder. `Request` explains `any_column` and `errors`.
    """
    paths = matching(workspace.folder, source.file)
    grids = sources.grid_files(workspace, source.grid, paths)
    name = f"shared/{source.recipe}{variant.suffix}"
    if any_column and errors:
        name += f"-{fingerprint(errors)}"

    def fetch() -> Variable:
        request = Request(paths, source, grids, role, any_column, variant.as_rates, variant.within, errors)
        with Library() as library:
            if found := kept.fetch(workspace, library, name, request):
                return found.variable
        raise NoFiles(f"no file matches {listing(source.file)}. A relative path starts at the session's folder.")

    key = fingerprint(name, sources.stamps([*paths, *grids]), any_column, workspace.writable)
    return workspace.memo.get("shared variable", key, fetch, keep=40)


def _read_block(workspace: Workspace, block: Observations, source: Source, variant: Variant = PLAIN) -> Variable:
    return read_shared(workspace, source, "observations", not block.variable, variant, block.error)


def _per_year(trend: Variable, model: kept.Kept | None) -> Variable:
    """Convert a map of trends in units like K/decade to the change in one year, in the units of the variable."""
    units, years = split_trend_units(trend.chart.units)
    try:
        conversion(model.variable.chart.units if model else units, units)
    except InputError:
        # The variable is itself a rate, such as mm/yr.
        return trend
    chart = replace(trend.chart, values=trend.chart.values / years, units=units)
    return replace(trend, chart=chart, key=digest(trend.key, units))


def _with_note(variable: Variable, note: str) -> Variable:
    return replace(variable, chart=replace(variable.chart, assumed=[*variable.chart.assumed, note]))


def _shares_spin_up(block: Observations, observed: Variable, model: kept.Kept | None) -> bool:
    """Return whether the observations start when the run does. Such are a simulation too, with the same spin-up."""
    if model is None:
        return False
    if model.legacy:
        # Its start was not kept. The release that read it took any file with the model's variable for a simulation.
        return not block.variable
    ours, theirs = (variable.chart.extent[2:] for variable in (model.variable, observed))
    return bool(ours and theirs and abs(ours[0] - theirs[0]) < 0.02)


@dataclass(frozen=True)
class Product:
    """One set of observations, and how it was read."""

    name: str
    side: Side
    source: Source
    block: Observations

    def read_again(self, workspace: Workspace, variant: Variant) -> Side:
        variable = _read_block(workspace, self.block, self.source, variant)
        chart = replace(variable.chart, difference=self.side.variable.chart.difference)
        return replace(self.side, variable=replace(variable, chart=chart))


def _read_for_the_period(workspace: Workspace, block: Observations, source: Source) -> tuple[Variable, Source]:
    """Read the observations for the model's period, or all of them if they lack it. Also return the source used."""
    try:
        return _read_block(workspace, block, source), source
    except (NoRecords, NoFiles) as fault:
        if not source.period or block.period:
            raise
        whole = source.model_copy(update={"period": None})
        try:
            variable = _read_block(workspace, block, whole)
        except InputError:
            raise fault from None
    period = " to ".join(source.period)
    return _with_note(variable, f"They lack the period {period}, so all that they have was used."), whole


def _product(
    workspace: Workspace, measured: Measured, block: Observations, files: list[str], model: kept.Kept | None
) -> Product:
    wanted = measured.source_of(block).model_copy(update={"file": files})
    source = measured.as_read(wanted)
    if source.time == "last":
        # Which of its records goes with the model's last one is decided in the matching.
        source = source.model_copy(update={"time": "mean"})
    try:
        variable, source = _read_for_the_period(workspace, block, source)
    except NoFiles:
        if not (chart := kept.legacy_chart(workspace, f"shared/{measured.legacy_source_of(block, files).recipe}")):
            raise
        variable = Variable.undated(chart)
    spin_up = {key: getattr(measured, key) for key in ("skip", "until") if key not in block.model_fields_set}
    if any(spin_up.values()) and _shares_spin_up(block, variable, model):
        with suppress(NoRecords):
            cut = source.model_copy(update=spin_up)
            variable = _read_block(workspace, block, cut)
            source = cut

    # What is observed of one temperature less another is a difference too, whatever it is called.
    term = parse_expression(measured.variable or "x")
    if term.head == "subtract" and all(part.names for part in term.arguments) and is_temperature(variable.chart.units):
        variable = replace(variable, chart=replace(variable.chart, difference=True))
    errors = None
    if block.error:
        errors = read_shared(workspace, source.model_copy(update={"variable": block.error}), "observations")
    side = Side(
        variable,
        Path(files[0]).name,
        wanted.time,
        shares_period=bool(source.period) and wanted.period == measured.period,
        own_season=bool(block.season) and block.season != measured.season,
        offset=block.offset,
        errors=errors,
        observed=True,
    )
    if measured.time == "trend" and side.is_one_record:
        side = replace(side, variable=_per_year(variable, model), errors=errors and _per_year(errors, model))
    return Product(Path(files[0]).stem, side, source, block)


def products(
    workspace: Workspace, measured: Measured, blocks: Sequence[Observations], model: kept.Kept | None = None
) -> list[Product]:
    """Read one product for each block, or for each file of an ensemble.

    `model` is the run's variable with which they are to be compared.
    """
    all_products = []
    for block in blocks:
        paths = matching(workspace.folder, block.file) if block.ensemble else []
        members = [[str(p.relative_to(workspace.folder) if p.is_relative_to(workspace.folder) else p)] for p in paths]
        all_products += [_product(workspace, measured, block, files, model) for files in members or [block.file]]
    return all_products


def _mask(workspace: Workspace, mask: Mask) -> Chart:
    """Return the share of each cell that a mask selects, from 0 to 1."""
    chart = read_shared(workspace, mask.source).chart if mask.file else land_chart()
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


def region_of(workspace: Workspace, settings: RegionSettings | None) -> Region:
    """Return the region that the settings describe, with its mask read. None stands for the globe."""
    if settings is None:
        return GLOBE
    mask = settings.mask
    mask_key = read_shared(workspace, mask.source).key if mask and mask.file else ""

    def make() -> Region:
        return Region(settings.lat, settings.lon, settings.polygon or (), _mask(workspace, mask) if mask else None)

    return workspace.memo.get("region", fingerprint(settings, mask_key), make, keep=50) if mask else make()
