"""Geometry on the unit sphere. Angles are in degrees, and areas in steradians."""

import numpy as np

from climtune.engine.base.arrays import Floats


def to_vectors(lat: Floats, lon: Floats) -> Floats:
    """Return the unit vectors at these positions, with shape (..., 3)."""
    lat = np.radians(lat)
    lon = np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def to_angles(vectors: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes, and the longitudes from 0 to 360, of vectors of shape (..., 3)."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)) % 360


def normalised(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def box_areas(lat_edges: Floats, lon_edges: Floats) -> Floats:
    """Return the areas of a latitude-longitude grid's cells as a flat array, row by row.

    The edges have shape (rows, 2) and (columns, 2).
    """
    return np.outer(np.diff(np.sin(np.radians(lat_edges))), np.diff(np.radians(lon_edges))).ravel()


def fan_areas(corners: Floats) -> Floats:
    """Return the areas of the triangles between each polygon's middle and its sides, with shape (cells, corners).

    `corners` has shape (cells, corners, 3). By Van Oosterom and Strackee (1983), the triangle abc has the area E with

        tan(E / 2) = a · (b × c) / (1 + a · b + b · c + c · a)
    """
    a = normalised(corners.mean(axis=1, keepdims=True))
    b = corners
    c = np.roll(corners, -1, axis=1)
    triple = (a * np.cross(b, c)).sum(axis=-1)
    return 2 * np.abs(np.arctan2(triple, 1 + (a * b + b * c + c * a).sum(axis=-1)))


def unrotated(vectors: Floats, pole_lat: float, pole_lon: float) -> Floats:
    """Convert vectors from CF's rotated-pole frame to the Earth's, given the position of the grid's north pole."""
    up = to_vectors(np.array(pole_lat), np.array(pole_lon))
    origin = to_vectors(np.array(90 - pole_lat), np.array(pole_lon + 180))
    return vectors @ np.stack([origin, np.cross(up, origin), up])


def corners_between(centres: Floats) -> Floats:
    """Return the corners of a curvilinear grid's cells, midway between their centres, with shape (cells, 4, 3).

    `centres` has shape (rows, columns, 3).
    """
    padded = np.pad(centres, ((1, 1), (1, 1), (0, 0)), mode="reflect", reflect_type="odd")
    nodes = normalised(padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:])
    return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2).reshape(-1, 4, 3)


def voronoi_areas(centres: Floats) -> Floats:
    """Return the area of each point's Voronoi cell, given unit vectors of shape (points, 3).

    Points that coincide share their cell equally. If no Voronoi diagram can be made, all the areas are equal.
    """
    from scipy.spatial import KDTree, QhullError, SphericalVoronoi

    points, copy_of, copies = np.unique(centres.round(9), axis=0, return_inverse=True, return_counts=True)
    try:
        areas = SphericalVoronoi(normalised(points), threshold=1e-10).calculate_areas()
    except (ValueError, QhullError):
        return np.full(len(centres), 4 * np.pi / len(centres))
    # Cells on the rim of a regional grid reach far beyond it. They get the area that is usual for their spacing,
    # which is the distance to the fourth nearest neighbour.
    squared_spacing = KDTree(points).query(points, k=[min(5, len(points))])[0][:, 0] ** 2
    usual_areas = np.median(areas / squared_spacing) * squared_spacing
    areas = np.where(areas > 4 * squared_spacing, usual_areas, areas)
    return (areas / copies)[copy_of.ravel()]
