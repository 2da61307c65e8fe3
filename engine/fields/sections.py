"""A latitude-height section, or one column's profile, laid out as a map whose columns are its levels.

Whatever works on maps then works on these. Each cell's area is that of its band of latitude times its layer's depth.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climtune.engine.fields.averaging import Averager
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Region


def section(chart: Chart, levels: Sequence[float], height: float, region: Region) -> Chart:
    """From a chart with a row for each level: its means within the region, over bands of so many degrees."""
    if len(chart.grid) == 1:
        height, values = 180.0, chart.values.T.astype(float)
        area = np.ones_like(values)
    else:
        averager = Averager.between(chart.grid, Grid.regular(height, 360), [region])
        values, area = (np.transpose([each(row) for row in chart.values]) for each in (averager, averager.covered))
    nodes = np.pad(levels, 1, mode="edge")
    sizes = (area * np.abs(nodes[2:] - nodes[:-2])).ravel()
    grid = replace(Grid.regular(height, 360 / len(levels)), area=4 * np.pi * sizes / (sizes.sum() or 1.0))
    return replace(chart, grid=grid, values=values.ravel())
