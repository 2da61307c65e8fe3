"""Least squares over real numbers, whole numbers and switches together.

The real numbers are solved for anew under each combination of the switches. Whole numbers are first taken as real, and
then made whole by branch and bound (Land and Doig 1960, https://doi.org/10.2307/1910129).
"""

import itertools
import math

import numpy as np

from climtune.engine.base.arrays import Floats, first_of_each
from climtune.engine.objective.search import Function, least_squares
from climtune.engine.space import Space

# Up to this many combinations of the switches are all tried. With more, one switch is changed at a time.
MOST_COMBINATIONS = 64
# To bound the time, branch and bound keeps at most this many branches at once.
MOST_BRANCHES = 16
# To bound the time, it goes at most this many levels deep for each whole number.
LEVELS = 4


def _best_first(ends: Floats, values: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values, kind="stable")
    return ends[order], values[order]


def _with_other_choices(space: Space, point: Floats) -> Floats:
    """Return the point with every combination of the switches, or failing that with each single change."""
    cells = {j: switch.to_unit(np.arange(len(switch.choices)) + 1.0) for j, switch in space.switches.items()}
    if math.prod(map(len, cells.values())) <= MOST_COMBINATIONS:
        changes = [dict(zip(cells, each, strict=True)) for each in itertools.product(*cells.values())]
    else:
        changes = [{j: cell} for j in cells for cell in cells[j]]
    points = np.tile(point, (len(changes), 1))
    for row, change in zip(points, changes, strict=True):
        row[list(change)] = list(change.values())
    return points


def over_switches(space: Space, terms: Function, starts: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return local minima and their sums of squares, the least first. Whole numbers count as real."""

    def solved(points: Floats) -> tuple[Floats, Floats]:
        points = space.snapped(points.clip(low, high), space.switches)
        held = space.is_switch
        return least_squares(terms, points, np.where(held, points, low), np.where(held, points, high))

    ends, values = _best_first(*solved(starts))
    for _ in space.switches:
        least = values[0]
        more, more_values = solved(_with_other_choices(space, ends[0]))
        ends, values = _best_first(np.vstack([ends, more]), np.append(values, more_values))
        if values[0] >= least * (1 - 1e-6):
            break
    return ends, values


def _branches(space: Space, point: Floats, low: Floats, high: Floats) -> list[tuple[Floats, Floats]]:
    """Split a box at the whole number that is furthest from being whole. There is no split if all are whole."""
    numbers = {j: float(p.from_unit(point[j])) for j, p in enumerate(space.parameters) if p.integer}
    j = max(numbers, key=lambda k: abs(numbers[k] - round(numbers[k])))
    if abs(numbers[j] - round(numbers[j])) < 1e-6:
        return []
    below = high.copy()
    below[j] = space.parameters[j].to_unit(math.floor(numbers[j]))
    above = low.copy()
    above[j] = space.parameters[j].to_unit(math.ceil(numbers[j]))
    return [(bottom, top) for bottom, top in ((low, below), (above, high)) if bottom[j] <= top[j] + 1e-12]


def _branch_and_bound(space: Space, terms: Function, roots: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """From minima at which whole numbers may be fractions, return legal points and their sums, the least first."""
    points = roots
    lows = np.where(space.is_switch, roots, low)
    highs = np.where(space.is_switch, roots, high)
    found: Floats = np.empty((0, len(space)))
    values: Floats = np.empty(0)
    for _ in range(LEVELS * sum(p.integer for p in space.parameters)):
        rounded = space.snapped(points)
        held = space.is_discrete
        ends, sums = least_squares(terms, rounded, np.where(held, rounded, lows), np.where(held, rounded, highs))
        found, values = _best_first(np.vstack([found, ends]), np.append(values, sums))

        nodes = zip(points, lows, highs, strict=True)
        children = [(point, *box) for point, *ends in nodes for box in _branches(space, point, *ends)]
        if not children:
            break
        points, lows, highs = np.array(children).transpose(1, 0, 2)
        points, bounds = least_squares(terms, points, lows, highs)
        kept = [k for k in np.argsort(bounds, kind="stable")[:MOST_BRANCHES] if bounds[k] < values[0]]
        if not kept:
            break
        points = points[kept]
        lows = lows[kept]
        highs = highs[kept]
    return found, values


def legal_minima(space: Space, terms: Function, starts: Floats, low: Floats, high: Floats) -> Floats:
    """Return local minima within a box at which the model can be run, the least first."""
    ends = over_switches(space, terms, starts, low, high)[0]
    if not any(p.integer for p in space.parameters):
        return ends
    roots = first_of_each(ends, ends.round(3))[:MOST_COMBINATIONS]
    return _branch_and_bound(space, terms, roots, low, high)[0]
