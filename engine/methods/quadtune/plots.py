"""QuadTune's plots and tables. Figure numbers are those of Larson et al. (2025)."""

import numpy as np

from climtune.engine.base.words import number
from climtune.engine.methods.quadtune.solution import Solution
from climtune.engine.methods.quadtune.verdicts import VERDICTS, verdicts
from climtune.engine.views.figures import Bars, Matrix, Page, Plot, Series, Table, level_line
from climtune.engine.views.runs import start_name


def _rows(solution: Solution, name: str) -> slice:
    """Return the outputs of the field of this name, or else those of the scalar metrics."""
    return solution.loss.slices.get(name, solution.loss.scalars)


def bias_sensitivity_page(solution: Solution, name: str) -> Page:
    """Plot each region's bias before tuning against its signed sensitivity (Fig. 6).

    That is the norm of the region's row of S⁺, with the sign of its dot product with the largest row (Eq. A6).
    """
    rows = _rows(solution, name)
    secants = np.nan_to_num(solution.response.secants(solution.d) / solution.loss.scales[:, None])[rows]
    norms = np.linalg.norm(secants, axis=1)
    signed = norms * np.sign(secants @ secants[norms.argmax()])
    labels = verdicts(solution)[rows]
    bias = ((solution.baseline - solution.loss.observed) / solution.loss.scales)[rows]
    series = [
        Series(verdict, signed[labels == k].tolist(), bias[labels == k].tolist()) for k, verdict in enumerate(VERDICTS)
    ]
    title = f"{name}: bias against sensitivity"
    return Page([Plot(title, "signed sensitivity", "relative bias", [level_line("", signed.tolist(), 0.0), *series])])


def contributions_page(solution: Solution, name: str) -> Page:
    """Show each parameter's contribution as bars: its mean size over the regions, and its mean (Fig. 7)."""
    effects = (solution.contributions / solution.loss.scales[:, None])[_rows(solution, name)]
    order = np.argsort(-np.abs(effects).sum(axis=0), kind="stable").tolist()
    groups = {"mean size": np.abs(effects).mean(axis=0)[order].tolist(), "mean": effects.mean(axis=0)[order].tolist()}
    labels = [solution.star.names[j] for j in order]
    return Page([Bars(f"{name}: what each parameter's move does", "relative change", labels, groups)])


def correlation_page(solution: Solution, name: str) -> Page:
    """Show the correlations over the regions between the columns of S⁺ and the bias before tuning (Fig. 11)."""
    columns = (
        np.column_stack([solution.response.secants(solution.d), solution.baseline - solution.loss.observed])
        / solution.loss.scales[:, None]
    )
    columns = np.nan_to_num(columns[_rows(solution, name)])
    columns -= columns.mean(axis=0)
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    names = [*solution.star.names, "bias"]
    correlations = (columns.T @ columns).tolist()
    return Page([Matrix(f"{name}: how alike the patterns are", "correlation", names, names, correlations, 1.0)])


def loss_page(solution: Solution) -> Page:
    """Tabulate the loss and each target's part in it: before tuning, as predicted, and as achieved."""
    loss = solution.loss
    output_count = len(solution.start)
    achieved = np.full(output_count, np.nan) if solution.achieved is None else solution.achieved
    states = [solution.baseline, solution.predicted, achieved]
    parts = dict(loss.slices)
    for i in range(output_count)[loss.scalars]:
        parts[loss.names[i]] = slice(i, i + 1)
    output_losses = [np.where(np.isnan(values), np.nan, loss.term_losses(values)[: len(values)]) for values in states]
    rows = [["all", *(number(loss(values)) for values in states)]]
    for name, part in parts.items():
        rows.append([name, *(number(losses[part].sum()) for losses in output_losses)])
    header = ["", start_name(solution.star.study), "predicted", "achieved"]
    return Page([Table.of("QuadTune's own loss", header, rows)])


def minima_page(solution: Solution) -> Page:
    """Tabulate the score, the loss and the parameters at each local minimum."""
    positions, losses = solution.minima
    points = [solution.star.point(d) for d in positions]
    rows = [
        ["predicted score", *(number(solution.forecast(solution.response(d)).score, 3) for d in positions)],
        ["QuadTune's loss", *map(number, losses.tolist())],
    ]
    for name in solution.star.names:
        rows.append([name, *(number(point[name]) for point in points)])
    header = ["", "best", *(str(k + 1) for k in range(1, len(points)))]
    return Page([Table.of("The minima found", header, rows)])
