"""The score of Zhang et al. (2015): a run's error as a share of the reference run's, so that below 1 is better."""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.fields.field import Field
from climtune.engine.fields.timeline import Timeline
from climtune.engine.objective.loss import Loss, baseline, losses
from climtune.engine.study import Study

# The southern and northern latitude of each band in which a field is scored.
BANDS = {"globe": (-90, 90), "90S-30S": (-90, -30), "30S-30N": (-30, 30), "30N-90N": (30, 90)}


def score_unit(study: Study) -> float:
    """Return the loss that scores 1: the reference run's, or without one the first run's."""
    return float(losses(study)[study.reference_position or 0]) or 1.0


def scores(study: Study) -> Floats:
    """Return each finished run's score.

    For fields of equal weight and no stated tolerance, this is the mean of their MSEs over the reference's.
    """
    return losses(study) / score_unit(study)


def score_of(study: Study, outputs: Floats) -> Floats:
    """Return the score of each row of outputs, laid out as `all_outputs`. It is NaN if a needed value is missing."""
    loss = study.derived(Loss.of)
    return (loss.weighted(loss.miss(outputs[:, loss.columns])) ** 2).sum(axis=1) / score_unit(study)


def latitude_rows(field: Field) -> Ints:
    """The rows of tiles in which a field has data. A series has none."""
    if field.is_series:
        return np.zeros(0, dtype=int)
    return np.unique(field.index[field.index >= 0] // field.tiles.shape[1])


def _band_shares(field: Field, south: float, north: float) -> Floats:
    """How much of each point lies in a band. A series, or a single column's profile, lies in none but the globe."""
    if north - south == 180:
        return np.ones(len(field.index))
    if isinstance(field.tiles, Timeline) or (field.tiles.levels and len(latitude_rows(field)) == 1):
        return np.zeros(len(field.index))
    if field.stations is not None:
        lat = field.stations[:, 0]
        inside = (lat >= south) & ((lat < north) | (north == 90))
        return np.pad(inside.astype(float), (0, len(field.index) - len(lat)))
    edges = field.tiles.grid.lat_edges
    assert edges is not None
    sines = np.sin(np.radians(edges[field.index // field.tiles.shape[1]]))
    return np.ptp(sines.clip(*np.sin(np.radians([south, north]))), axis=1) / np.ptp(sines, axis=1)


def band_scores(study: Study, field: Field, position: int) -> dict[str, float]:
    """Return a run's squared error in each band, as a share of the reference's; or NaN where the field has no data."""
    errors = (field.values[[position, baseline(study, field)]] - field.observed) ** 2
    by_band = {}
    for name, band in BANDS.items():
        run_error, reference_error = errors @ (field.tile_area * _band_shares(field, *band))
        by_band[name] = float(run_error / reference_error) if reference_error > 0 else np.nan
    return by_band
