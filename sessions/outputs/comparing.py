"""Compares one run with the observations of one target, as the settings ask."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.regions import Levels, Tiles
from climtune.engine.fields.units import conversion, needs_month_lengths
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.phrases import parse_levels
from climtune.sessions.netcdf.reading import Request
from climtune.sessions.netcdf.source import READER, Source
from climtune.sessions.netcdf.variable import OutputGone, RecordReader, Variable
from climtune.sessions.outputs import kept, kept_comparisons, sources
from climtune.sessions.outputs.kept_comparisons import Compared
from climtune.sessions.outputs.observations import PLAIN, NoFiles, Product, Variant, products, region_of
from climtune.sessions.sampling.comparison import Comparison, common_units, compare, footprint
from climtune.sessions.sampling.intervals import at_intervals
from climtune.sessions.sampling.question import Question, Side, is_resolved
from climtune.sessions.settings.fields import FieldSettings, Measured, SeriesSettings
from climtune.sessions.settings.objective import MetricSettings
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

# A layer is cut to the other side's depths if that leaves out more than this share of it.
NOTABLE_DEPTH = 0.002


def run_name(run: RunRecord, recipe: str) -> str:
    """Return the name under reduced/ at which a run's result for this recipe is kept."""
    return f"runs/{run.folder_name}/{recipe}"


def levels_of(source: Source, downward: bool) -> Levels:
    levels = parse_levels(source.levels) if source.levels else []
    units = levels[0].units if levels else ""
    return Levels(levels=tuple(level.value for level in levels), level_units=units, downward=downward)


def tiles_of(field: FieldSettings, variables: list[Variable]) -> Tiles:
    """Return a field's tiles, made no finer than any side of the comparison.

    They are latitude bands if a side has no longitudes. A field on levels has a single band if a side is one column.
    """
    grids = [variable.grid for variable in variables]
    if field.levels:
        is_column = any(len(grid) == 1 for grid in grids)
        levels = levels_of(field, variables[0].downward)
        return Tiles(180 if is_column else field.tiles[0], 360 / len(levels.levels), **vars(levels))
    if any(grid.is_unplaced for grid in grids) and any(len(grid) > 1 for grid in grids):
        raise InputError("one side is a map, and the other has no positions. Put it under metrics or series.")
    return Tiles(field.tiles[0], 360 if any(grid.is_zonal for grid in grids) else field.tiles[-1])


def _every(measured: Measured) -> str:
    """Return the interval at which a target is to be sampled, or an empty text if a plain mean is to be taken.

    A mean of the intervals' means is the plain mean, in which the parts of the year can be matched exactly.
    """
    is_mean = measured.time == "mean" and not measured.anomaly and not isinstance(measured, SeriesSettings)
    return "" if is_mean and measured.obs else measured.every


def question_of(workspace: Workspace, measured: Measured, variables: list[Variable]) -> Question:
    """Translate a target's settings into the `Question` that `compare` answers."""
    settings = workspace.settings
    question = Question(
        _every(measured),
        measured.anomaly,
        measured.period or (),
        measured.season,
        is_series=isinstance(measured, SeriesSettings),
        region=region_of(workspace, settings.region(measured.region, measured.tiles)),
        units=measured.units,
    )
    if not isinstance(measured, FieldSettings):
        return question
    named = [region_of(workspace, settings.region(name, measured.tiles)) for name in measured.regions]
    return replace(question, tiles=tiles_of(measured, variables), named=named)


def _levels_text(source: Source, comparison: Comparison) -> str:
    if not source.levels:
        return source.level or " to ".join(source.layer or ())
    names = levels_of(source, False).level_names
    used = np.flatnonzero(np.isfinite(comparison.values[0]).any(axis=(0, 2)))
    how_many = f"{len(names)} levels" if len(used) == len(names) else f"{len(used)} of {len(names)} levels,"
    return f"{how_many} from {names[used[0]]} to {names[used[-1]]}"


def _against(ours: str, theirs: str) -> str:
    return f"{ours} against {theirs}" if ours and theirs and ours != theirs else ours or theirs


def line_of(measured: Measured, comparison: Comparison, is_cut: bool = False) -> str:
    """Return a line that says what is compared: the dates, the share of the area, the levels and the units.

    `is_cut` says that a layer was cut to the depths that both sides have.
    """
    observed = measured.source_of(measured.obs[0]) if measured.obs else measured
    season = _against(measured.season or ("all seasons" if observed.season else ""), observed.season)
    levels = _against(_levels_text(measured, comparison), _levels_text(observed, comparison))
    if is_cut:
        levels = f"{levels or 'the column'}, as far as both sides reach"
    return "; ".join(filter(None, [season, comparison.line, levels, comparison.units or "no units"]))


def observations_alone(workspace: Workspace, measured: Measured) -> Compared:
    """Return the comparison of a target's observations without a model, for use until a run has been read."""
    sides = [product.side for product in products(workspace, measured, measured.obs)]
    question = question_of(workspace, measured, [side.variable for side in sides])
    with Library() as library:
        return Compared(compare(question, sides, library, workspace.memo))


class RunOutput:
    """One run's output. Several targets may read the same variable, which is then fetched once."""

    def __init__(self, workspace: Workspace, library: Library, run: RunRecord) -> None:
        self.workspace = workspace.of(run.configuration)
        self.library = library
        self.run = run
        self._fetched: dict[str, kept.Kept] = {}

    def fetch(self, measured: Measured, variant: Variant = PLAIN) -> kept.Kept:
        """Return the variable that a target reads from this run, from the output or from what was kept of it."""
        source = measured.as_read(measured.source)
        name = run_name(self.run, source.recipe + variant.suffix)
        if name not in self._fetched:
            paths = sources.run_files(self.workspace, self.run, source.file)
            grids = sources.grid_files(self.workspace, source.grid, paths)
            request = Request(paths, source, grids, "run", False, variant.as_rates, variant.within)
            origin = f"{self.run.attempts} {self.run.outputs}"
            found = kept.fetch(self.workspace, self.library, name, request, origin, sources.is_being_retried(self.run))
            if found is None:
                patterns = [sources.run_patterns(self.run, pattern)[0] for pattern in source.file]
                raise NoFiles(f"no file matches {listing(patterns)} in the run's folder.")
            self._fetched[name] = found
        return self._fetched[name]


def _layers_of_others(variable: Variable, variables: list[Variable]) -> list[tuple[Grid, Floats]]:
    """Return, for each other side that has a layer, its grid and the layer's two ends, shape (2, cells)."""
    return [(other.grid, other.layer[:2]) for other in variables if other is not variable and other.layer is not None]


def _variant_for(k: int, variables: list[Variable], units: str) -> Variant:
    """Return how side k must be read to match the others: as a rate, or over only the depths that they share."""
    variable = variables[k]
    labels = [units, *(other.chart.units for other in variables)]
    as_rates = variable.times is not None and any(needs_month_lengths(variable.chart.units, label) for label in labels)
    limits = _layers_of_others(variable, variables)
    if variable.layer is not None and limits:
        low, high = Variant(limits=limits).limits_on(variable.grid)
        lost = np.fmax(low - variable.layer[0], 0) + np.fmax(variable.layer[1] - high, 0)
        if np.nansum(lost) > NOTABLE_DEPTH * np.nansum(variable.layer[1] - variable.layer[0]):
            return Variant(as_rates, limits)
    return Variant(as_rates)


def _check_layers_overlap(variables: list[Variable]) -> None:
    """Raise `InputError` if the sides have columns in common, but no depth in any of them."""
    for variable in variables:
        limits = _layers_of_others(variable, variables)
        if variable.layer is None or not limits:
            continue
        low, high = Variant(limits=limits).limits_on(variable.grid)
        overlap = np.minimum(high, variable.layer[1]) - np.maximum(low, variable.layer[0])
        if np.isfinite(overlap).any() and not (overlap > 0).any():
            raise InputError(
                "the layers of the model and of the observations do not overlap. "
                "Give both a layer in which both have values."
            )


def _without_records(side: Side) -> Side:
    """Return the side with every record replaced by the time mean.

    That is enough to tell where and when the other sides count.
    """
    variable = side.variable
    mean = variable.mean

    def records(_: Library) -> RecordReader:
        return lambda wanted: np.broadcast_to(mean, (len(wanted), *mean.shape))

    return replace(side, variable=replace(variable, records=records, mask_key=f"{variable.mask_key} without records"))


@dataclass
class Pairing:
    """One run and one target, with the sides ready to be compared. `key` is the target's, like "field swcf".

    `instead` stands in for the target's settings.
    """

    output: RunOutput
    key: str
    instead: Measured | None = None

    def __post_init__(self) -> None:
        self.workspace = self.output.workspace
        self.measured = self.instead or self.workspace.settings.measured[self.key]
        self.model = self.output.fetch(self.measured)
        self._stale = self.model.stale

    @cached_property
    def products(self) -> list[Product]:
        return products(self.workspace, self.measured, self.measured.obs, self.model)

    @property
    def has_stated_target(self) -> bool:
        """Whether it is a metric with a number as its target.

        Its observations then give only the units and the error.
        """
        return isinstance(self.measured, MetricSettings) and self.measured.target is not None

    @cached_property
    def question(self) -> Question:
        variables = [self.model.variable, *(product.side.variable for product in self.products)]
        question = question_of(self.workspace, self.measured, variables)
        if self.has_stated_target and self.products:
            observed = variables[1].chart
            return replace(question, units=question.units or observed.units, positive=observed.positive)
        return question

    def sides_with(self, others: list[Product]) -> list[Side]:
        """Return the model's side and then those of these products, each read again if it must be to match the rest."""
        sides = [Side(self.model.variable, statistic=self.measured.time), *(product.side for product in others)]
        variables = [side.variable for side in sides]
        _check_layers_overlap(variables)
        units = common_units(self.question, sides)[0]
        for k in range(len(sides)):
            variant = _variant_for(k, variables, units)
            try:
                if variant.suffix and k:
                    sides[k] = others[k - 1].read_again(self.workspace, variant)
                elif variant.suffix:
                    sides[k] = replace(sides[k], variable=self.output.fetch(self.measured, variant).variable)
            except NoFiles:
                self._stale = "it cannot be read again in the way that the observations need"
        return sides

    @cached_property
    def sides(self) -> list[Side]:
        return self.sides_with([] if self.has_stated_target else self.products)

    @property
    def cuts_layer(self) -> bool:
        """Whether any side's layer is cut to the depths that the others have."""
        others = [] if self.has_stated_target else self.products
        variables = [self.model.variable, *(product.side.variable for product in others)]
        return any(_variant_for(k, variables, "").limits for k in range(len(variables)))

    @cached_property
    def sampling(self) -> str:
        """A digest of all that the model's sampled values depend on. That leaves out the observed values."""
        question = self.question
        footprints = [footprint(side) for side in self.sides]
        return digest(READER, question.timing, question.placing, self.sides[0].variable.key, footprints)

    @cached_property
    def inputs(self) -> str:
        """A digest of all that the comparison depends on."""
        side_keys = [
            (side.name, side.variable.key, side.offset, side.errors and side.errors.key) for side in self.sides
        ]
        return digest(self.sampling, common_units(self.question, self.sides), side_keys, self._stale)[:12]

    @property
    def is_plain_mean(self) -> bool:
        """Whether it compares time-mean maps, each under a mask that does not change."""
        steady = all(side.variable.steady for side in self.sides)
        return steady and not is_resolved(self.question, self.sides)

    def _why_legacy_mean_is_stale(self) -> str:
        """Return why a mean that an earlier release kept may not match the observations, or an empty text.

        Such a mean has no dates, so it serves only if the two sides cannot cover different parts of the year.
        """
        extent = self.model.variable.chart.extent
        # The first release kept no length either, and its runs are taken to be of whole years.
        whole_years = not extent or (extent[0] > 355 and abs(extent[0] / 365 - round(extent[0] / 365)) < 0.03)
        for side in (side for side in self.sides[1:] if side.times is not None):
            assert side.times is not None
            same_part = bool(self.measured.season) or (whole_years and side.times.length > 355)
            if not (same_part and side.variable.steady):
                return "only its mean was kept, so its months cannot be matched with the observations'"
        return ""

    def _with_old_values(self, old: Compared | None) -> Compared:
        """Compare the present observations with what the model gave before, for a run whose records are gone."""
        exact = kept_comparisons.from_monthly_means(self.question, self.sides, self.output.library, self.workspace.memo)
        if exact is not None:
            return Compared(exact, sampling=self.sampling)
        if old is None and is_resolved(self.question, self.sides):
            raise OutputGone("its output is gone, and only its means were kept.")
        sides = [_without_records(self.sides[0]), *self.sides[1:]]
        new = compare(self.question, sides, self.output.library, self.workspace.memo)
        if old is not None and old.comparison.values.shape[2:] == new.values.shape[2:]:
            units, positive = common_units(self.question, sides)
            is_difference = bool(self.question.anomaly) or self.measured.time in ("std", "trend")
            factor, shift = conversion(old.units, units, is_difference or sides[0].variable.chart.difference)
            if {old.positive, positive} == {"up", "down"} and self.measured.time != "std":
                factor = -factor
            values = new.values.copy()
            values[0] = factor * at_intervals(old.comparison.values[0], old.comparison.intervals, new.intervals) + shift
            values[:, ~np.isfinite(values).all(axis=0)] = np.nan
            new = replace(new, values=values)
        elif old is None and isinstance(self.measured, MetricSettings):
            new = kept_comparisons.with_journal_value(new, self.output.run, self.key, self.workspace.settings.recipes)
        unchanged = old is not None and old.sampling == self.sampling and sides[0].variable.steady
        stale = "" if unchanged else "the observations or masks have changed since it was taken"
        return Compared(new, sampling=old.sampling if old else "", stale=stale)

    def compared(self) -> Compared:
        """Return the comparison: the kept one if none of its inputs has changed, and otherwise a new one."""
        name = run_name(self.output.run, f"compared-{self.workspace.settings.recipes[self.key]}")
        # A metric's own value is in the journal, and is quick to take again from a plain mean.
        lasting = not (isinstance(self.measured, MetricSettings) and self.is_plain_mean)
        old = kept_comparisons.load(self.workspace, name) if lasting else None
        if old is not None and old.inputs == self.inputs:
            return old
        if self.model.legacy and is_resolved(self.question, self.sides):
            raise InputError("its output is gone, and only its mean was kept.")
        try:
            comparison = compare(self.question, self.sides, self.output.library, self.workspace.memo)
            new = Compared(
                comparison, sampling=self.sampling, stale=self._why_legacy_mean_is_stale() if self.model.legacy else ""
            )
        except OutputGone:
            new = self._with_old_values(old)
        units, positive = common_units(self.question, self.sides)
        new = replace(new, inputs=self.inputs, units=units, positive=positive, stale=self._stale or new.stale)
        if lasting:
            kept_comparisons.save(self.workspace, name, new, durable=not self.is_plain_mean)
        return new


def kept_comparison(workspace: Workspace, run: RunRecord, key: str) -> Compared | None:
    """Return a run's kept comparison for a field or a series, or None if it has none. A lost one is made again."""
    recipe = workspace.settings.of(run.configuration).recipes.get(key)
    inputs = run.readings.get(key, {}).get("inputs")
    if not recipe or not inputs:
        return None
    stored = kept_comparisons.load(workspace, run_name(run, f"compared-{recipe}"))
    if stored is not None and stored.inputs == inputs:
        return stored
    try:
        with Library() as library:
            return Pairing(RunOutput(workspace, library, run), key).compared()
    except InputError:
        return None
