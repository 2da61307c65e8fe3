"""The candidates' scores beside those of other models, the ensemble and initial-condition members.

After Fig. 7 of Peatier et al. (2024). A score is a map's full error over the reference's, averaged over the fields.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import count, listing, number
from climtune.engine.methods.candidates.emulated import EmulatedField
from climtune.engine.methods.candidates.selection import Selection
from climtune.engine.views.figures import Board, Page, Plot, Series, Table

# The labels of the groups, each of which is one row of the plot.
MODELS = "other models"
ENSEMBLE = "ensemble"
EMULATED = "emulated"
RUN = "as run"
MEMBERS = "initial conditions"
# The share of a row's height over which its dots are spread, so that equal scores can be told apart.
SCATTER = 0.5
# For each of some fields, the ratios to the reference's error, by the name of the model or run.
Ratios = Sequence[Mapping[str, float]]


@dataclass(frozen=True)
class Scores:
    """Each group's scores by name, and the names of the models and members that lack one of the fields."""

    groups: Mapping[str, Mapping[str, float]]
    left_out: Sequence[str]

    @property
    def band(self) -> float | None:
        """The standard deviation among the other models. A score within so much of 1 is as good as the reference's."""
        models = list(self.groups.get(MODELS, {}).values())
        return float(np.std(models, ddof=1)) if len(models) > 1 else None


def _model_name(stem: str, field: str) -> str:
    """Return a file's stem without the field's name, so that pr_CESM2 and tas_CESM2 are one model."""
    return "_".join(word for word in stem.split("_") if word != field) or stem


def _ratios(selection: Selection, emulated: EmulatedField) -> dict[str, dict[str, float]]:
    """Return each group's full errors in one field, over the reference's."""
    index = [other.name for other in selection.fields].index(emulated.name)
    reference = selection.reference_losses[index]
    others = emulated.field.native().others()

    def of_others(kind: str) -> dict[str, float]:
        return {
            _model_name(stem, emulated.name): emulated.error_ratio(values)
            for stem, values in others.get(kind, {}).items()
        }

    members = progress.each(f"Scoring {emulated.name}", emulated.members)
    return {
        MODELS: of_others("models"),
        ENSEMBLE: {selection.study.done[i].id: emulated.run_losses(i).mean() / reference for i in members},
        EMULATED: {str(c + 1): loss / reference for c, loss in enumerate(selection.losses[index, selection.chosen])},
        RUN: {str(c + 1): selection.achieved[index, c] / reference for c in selection.finished(emulated)},
        MEMBERS: of_others("members"),
    }


def _combined(ratios: Ratios, shares: Floats) -> dict[str, float]:
    """Return the weighted mean over the fields, which is NaN for a name that one of them lacks."""
    names = dict.fromkeys(name for of_field in ratios for name in of_field)
    return {name: float(shares @ [of_field.get(name, np.nan) for of_field in ratios]) for name in names}


def scores_of(selection: Selection, fields: Sequence[EmulatedField]) -> Scores:
    """Return each group's scores, as weighted means over these fields. A group with no score is left out."""
    share_of = dict(zip((emulated.name for emulated in selection.fields), selection.field_shares, strict=True))
    shares = np.array([share_of[emulated.name] for emulated in fields])
    by_field = [_ratios(selection, emulated) for emulated in fields]
    groups = {}
    left_out = []
    for group in by_field[0]:
        scores = _combined([ratios[group] for ratios in by_field], shares / shares.sum())
        known = {name: score for name, score in scores.items() if np.isfinite(score)}
        if known:
            groups[group] = known
        if group in (MODELS, MEMBERS):
            left_out += [name for name in scores if name not in known]
    return Scores(groups, left_out)


def _as_good(scores: Mapping[str, float], band: float) -> int:
    """Return how many of the scores are no worse than the reference's, to within the band."""
    return sum(score <= 1 + band for score in scores.values())


def _title(scores: Scores, subject: str) -> str:
    group = RUN if RUN in scores.groups else EMULATED
    candidates = scores.groups[group]
    if scores.band is None:
        passed = sum(score < 1 for score in candidates.values())
        claim = "beat"
    else:
        passed = _as_good(candidates, scores.band)
        claim = "match"
    verb = claim if group == RUN else f"are predicted to {claim}"
    return f"{subject}: {passed} of {count(len(candidates), 'candidate')} {verb} the reference"


def _plot(scores: Scores, subject: str) -> Plot:
    """Return a row of dots for each group, with its mean and standard deviation."""
    rows = len(scores.groups)
    ends = [-0.5, rows - 0.5]
    series = [Series("reference", [1.0, 1.0], ends, "guide")]
    band = scores.band
    if band is not None:
        # A band is shaded about a line, so this one runs through the middle row and is shaded over all the rows.
        middle = sum(ends) / 2
        series.append(Series("as good", [max(1 - band, 0.0), 1 + band], [middle, middle], "band", [rows / 2] * 2))
    means = []
    bars_x: list[float] = []
    bars_y: list[float] = []
    for row, (group, named) in enumerate(scores.groups.items()):
        values = list(named.values())
        heights = row + SCATTER * ((np.arange(len(values)) + 0.5) / len(values) - 0.5)
        numbers = list(named) if group in (EMULATED, RUN) else []
        series.append(Series("", values, heights.tolist(), names=numbers))
        means.append(float(np.mean(values)))
        if len(values) > 1:
            sd = float(np.std(values, ddof=1))
            bars_x += [max(means[-1] - sd, 0.0), means[-1] + sd, np.nan]
            bars_y += [row, row, np.nan]
    series.append(Series("± 1 sd", bars_x, bars_y, "observed"))
    series.append(Series("mean", means, list(range(rows)), "mark"))
    return Plot(
        _title(scores, subject),
        "full error over the reference's",
        "",
        series,
        downward=True,
        y_names=list(scores.groups),
    )


def _table(scores: Scores) -> Table:
    rows = []
    for group, named in scores.groups.items():
        values = list(named.values())
        sd = number(float(np.std(values, ddof=1)), 3) if len(values) > 1 else "-"
        as_good = "-" if scores.band is None else str(_as_good(named, scores.band))
        rows.append([group, str(len(values)), number(float(np.mean(values)), 3), sd, number(min(values), 3), as_good])
    return Table.of("Scores by group", ["", "count", "mean", "sd", "lowest", "as good"], rows)


def score_page(selection: Selection, fields: Sequence[EmulatedField]) -> Page:
    """Return the plot and the table of each group's scores, over these fields."""
    scores = scores_of(selection, fields)
    notes = []
    if scores.left_out:
        notes.append(f"Warning: {listing(scores.left_out)} are left out, since they lack one of the fields.")
    if scores.band is None:
        notes.append("For the band that counts as equally good, give each field two or more models.")
    subject = fields[0].name if len(fields) == 1 else count(len(fields), "field")
    board = Board({"plot": _plot(scores, subject), "table": _table(scores)})
    wide = board.beside((2, "plot"), (1, "table"))
    return board.page({0: board.stack("plot", spare=["table"]), 170: wide}, notes)
