"""Grids that are no plain table of latitudes by longitudes: curvilinear, unstructured, or some points of a table."""

from typing import Any

import numpy as np

from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.fields import sphere
from climtune.engine.fields.grid import Grid
from climtune.sessions.netcdf.datasets import bounds_of
from climtune.sessions.netcdf.grids.coordinates import degrees

# Models that leave out whole blocks of land give those cells one of these as both latitude and longitude.
_NOWHERE = (0.0, -1.0)
# Repeated cells count as a halo only within this many cells of the grid's sides or top.
HALO_WIDTH = 3
# At a corner of the halo, a cell is there this often. More cells at one position mean that the positions are nominal.
MOST_COPIES = 6


def box_corners(lat_edges: Floats, lon_edges: Floats) -> Floats:
    """Return the corners of boxes as unit vectors, shape (cells, 4, 3), from edges of shape (cells, 2)."""
    return sphere.to_vectors(lat_edges[:, [0, 0, 1, 1]], lon_edges[:, [0, 1, 1, 0]]).astype(np.float32)


def corners_of(grid: Grid) -> Floats | None:
    if grid.lat_edges is None or grid.lon_edges is None:
        return grid.corners
    rows, columns = np.divmod(np.arange(len(grid)), len(grid.lon_edges))
    return box_corners(grid.lat_edges[rows], grid.lon_edges[columns])


def _placed(lats: Floats, lons: Floats) -> Bools:
    """Return which cells have a real position."""
    known = (np.abs(lats) <= 90.001) & (np.abs(lons) <= 720)
    for mark in _NOWHERE:
        marked = (lats == mark) & (lons == mark)
        known &= ~marked | (marked.sum() < 2)
    return known


def _halo(lats: Floats, lons: Floats) -> Bools:
    """Return which cells on the rim of a curvilinear grid repeat another, as in NEMO's outer columns and north fold."""
    rows, columns = np.indices(lats.shape)
    from_side = np.minimum(columns, lats.shape[1] - 1 - columns)
    from_top = lats.shape[0] - 1 - rows
    # Of the cells at one position, the innermost is the real one.
    order = np.lexsort([-from_side.ravel(), -np.minimum(from_side, from_top).ravel()])
    places = (lats.round(4) + 1j * (lons.round(4) % 360).round(4)).ravel()[order]
    _, first, place, sharing = np.unique(places, return_index=True, return_inverse=True, return_counts=True)
    repeats = np.zeros(lats.size, dtype=bool)
    repeats[order] = (first[place] != np.arange(lats.size)) & (sharing[place] <= MOST_COPIES)
    return repeats.reshape(lats.shape) & (np.minimum(from_side, from_top) < HALO_WIDTH)


def _continued(centres: Floats) -> Floats:
    """Fill missing centres beside known ones by linear extrapolation, which is all that corners need."""
    for _ in range(2):
        for axis, shift in ((0, 1), (0, -1), (1, 1), (1, -1)):
            guess = 2 * np.roll(centres, shift, axis) - np.roll(centres, 2 * shift, axis)
            np.moveaxis(guess, axis, 0)[slice(2) if shift > 0 else slice(-2, None)] = np.nan
            centres = np.where(np.isnan(centres), guess, centres)
    return centres


def _spacing(values: Floats) -> float | None:
    """Return the spacing of the regular axis from which these repeated values come, or None if there is none."""
    distinct = np.unique(values.round(4))
    gaps = np.diff(distinct)
    if not 1 < len(distinct) < len(values):
        return None
    steps = gaps / np.median(gaps[gaps < 1.5 * gaps.min()])
    even = (np.abs(steps - steps.round()) < 0.02 + 0.01 * steps).all() and np.median(steps) < 2.5
    return float(gaps.sum() / steps.round().sum()) if even else None


def cells(dataset: Any, lat: Any, lon: Any, area_known: bool) -> tuple[Grid, list[str], str]:
    """Return the grid, what was assumed, and a description. A cell without a position of its own has no area."""
    lats = degrees(lat).squeeze()
    lons = degrees(lon).squeeze()
    placed = _placed(lats, lons)
    bounds = (bounds_of(dataset, lat), bounds_of(dataset, lon))
    placed |= placed.mean() < 0.05
    centres = np.where(placed[..., None], sphere.to_vectors(lats, lons), np.nan)
    kind = f"{'curvilinear' if lats.ndim == 2 else 'unstructured'}, {lats.size} cells"
    if lats.ndim == 2:
        placed &= ~_halo(lats, lons)
    lats = np.where(placed, lats, 0).ravel()
    lons = np.where(placed, lons, 0).ravel()
    placed = placed.ravel()
    corners = None
    area = None
    assumed = []
    if bounds[0] is not None and bounds[1] is not None and bounds[0].shape[-1] > 2:
        corners = sphere.to_vectors(degrees(bounds[0], lat), degrees(bounds[1], lon)).reshape(lats.size, -1, 3)
        corners = np.where(np.isfinite(corners), corners, corners[:, :1])
        origin = "the file's corners"
    elif centres.ndim == 3:
        corners = sphere.corners_between(_continued(centres))
        origin = "corners midway between the centres"
    elif not area_known and (tall := _spacing(lats[placed])) and (wide := _spacing(lons[placed] % 360)):
        lat_edges = (lats[:, None] + [-tall / 2, tall / 2]).clip(-90, 90)
        corners = box_corners(lat_edges, lons[:, None] + [-wide / 2, wide / 2])
        origin = "the points' regular spacing"
        area = np.diff(np.sin(np.radians(lat_edges)))[:, 0] * np.radians(wide)
    elif area_known:
        area = np.full(lats.size, 4 * np.pi / lats.size)
        origin = ""
    else:
        area = np.zeros(lats.size)
        origin = "the centres' Voronoi cells"
        area[placed] = sphere.voronoi_areas(centres.reshape(-1, 3)[placed])
        assumed.append("The file has no cell areas or edges, so they were estimated. For exact ones, name a grid file.")
    if corners is not None:
        corners = np.where(np.isfinite(corners), corners, sphere.to_vectors(lats, lons)[:, None])
        area = sphere.fan_areas(corners).sum(axis=1) if area is None else area
        corners = corners.astype(np.float32)
    assert area is not None
    grid = Grid(lats, lons % 360, np.where(placed, np.maximum(area, 1e-30), 0), corners=corners)
    return grid, assumed, f"{kind}; areas from {origin}"
