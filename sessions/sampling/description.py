"""Says in words what a comparison compares."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import Memo
from climtune.engine.base.words import count, share
from climtune.engine.fields import sphere
from climtune.engine.fields.grid import Grid
from climtune.engine.fields.regions import GLOBE, position_text
from climtune.sessions.sampling.intervals import Intervals, in_words
from climtune.sessions.sampling.places import placing_of, stations_of
from climtune.sessions.sampling.question import Question, Side

# Two single sites that lie more degrees apart than this are hardly the same place.
FAR_APART = 1.0


def treatment(question: Question, statistic: str, intervals: Intervals | None) -> str:
    """Describe the processing in time, like "std of means of 1 month, less the seasonal cycle"."""
    if intervals is None:
        return "" if statistic in ("mean", "last") else statistic
    if intervals.cyclic:
        text = "the seasonal cycle"
    else:
        text = f"every {in_words(intervals.every)}" if question.is_series else f"means of {in_words(intervals.every)}"
    if not question.is_series:
        text = f"{statistic} of {text}"
    if question.baseline:
        return f"{text}, less the mean of {' to '.join(question.baseline)}"
    if question.anomaly:
        return f"{text}, less its mean" if intervals.cyclic else f"{text}, less the seasonal cycle"
    return text


def _site(sides: Sequence[Side], site: Grid) -> tuple[str, list[str]]:
    text = position_text(site.lat[0], site.lon[0])
    notes = []
    for side in (side for side in sides if side.variable.grid.is_site):
        grid = side.variable.grid
        chord = np.linalg.norm(sphere.to_vectors(grid.lat, grid.lon) - sphere.to_vectors(site.lat, site.lon))
        if np.degrees(chord) > FAR_APART:
            notes.append(f"Warning: {side.name} is at {position_text(grid.lat[0], grid.lon[0])}, far from {text}.")
    return f"at {text}", notes


def _stations(question: Question, sides: Sequence[Side], stations: Grid, memo: Memo) -> tuple[str, list[str]]:
    placing = placing_of(question, sides, 0, memo)
    anywhere = [np.fmax.reduce(side.variable.mean) for side in sides]
    areas = placing.average(anywhere, None)[1]
    used = round(areas[: len(areas) - len(question.named)].sum())
    total = round(question.region.weight(stations.lat, stations.lon).sum())
    if used == total:
        return count(used, "station"), []
    return f"{used} of {total} stations", [f"{total - used} of {total} stations lack values on one side."]


def _uncut_model(question: Question, sides: Sequence[Side]) -> list[str]:
    """Warn if the model gives one mean, which cannot be cut to the area that gridded observations cover."""
    if question.region is not GLOBE or not sides[0].variable.grid.is_unplaced:
        return []
    for side in (side for side in sides[1:] if len(side.variable.grid) > 1):
        covered = float(side.variable.grid.area @ np.isfinite(side.variable.mean).any(axis=0)) / (4 * np.pi)
        if covered < 0.99:
            return [
                f"Warning: the model has no positions, and {side.name} covers {share(round(covered, 2))} of the globe. "
                "If the model's mean is over another area, give that as the region."
            ]
    return []


def _unplaced_observations(question: Question, sides: Sequence[Side]) -> list[str]:
    """Note observations without a position, which may be of one site, as a flux tower's table is.

    An anomaly is most likely an index, like the global mean temperature, and draws no remark.
    """
    if question.region is not GLOBE or question.anomaly:
        return []
    return [
        f"{side.name} has no position, so it is compared with the model's mean over all its area. "
        "If it is from one site, give a small region around that."
        for side in sides[1:]
        if side.variable.grid.is_unplaced
    ]


def _uncut_zonal_means(question: Question, sides: Sequence[Side]) -> list[str]:
    """Warn if one side is a zonal mean, which cannot be cut to some longitudes or to the land."""
    region = question.region
    takes_whole_circles = region.mask is None and not region.polygon and (region.lon[1] - region.lon[0]) % 360 == 0
    zonal = [side.name for side in sides if side.variable.grid.is_zonal and len(side.variable.grid) > 1]
    if takes_whole_circles or len(zonal) in (0, len(sides)):
        return []
    return [f"Warning: {zonal[0]} has no longitudes, so it cannot be cut to the region as the other side is."]


def place(question: Question, sides: Sequence[Side], area: Floats, memo: Memo) -> tuple[str, list[str]]:
    """Return where the sides are compared, and any notes on that. `area` is what counted, shape (levels, places)."""
    if (stations := stations_of(sides)) is not None:
        return _site(sides, stations) if len(stations) == 1 else _stations(question, sides, stations, memo)
    model = sides[0].variable
    if len(model.grid) == 1:
        return "", _uncut_model(question, sides)
    places = slice(area.shape[1] - len(question.named))
    used = area[:, places].max(axis=0).sum()
    available = used
    if not all(side.variable.is_complete for side in sides[1:]):
        alone = placing_of(question, sides, 0, memo, alone=True)
        available = alone.overlay.average([model.mean])[1][:, places].max(axis=0).sum()
    notes = [*_unplaced_observations(question, sides), *_uncut_zonal_means(question, sides)]
    whose = "the model's area" if question.region is GLOBE else "the model's area in the region"
    return f"{share(round(used / available, 2))} of {whose}", notes
