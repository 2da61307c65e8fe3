"""QuadTune's plots and tables."""

import numpy as np

from climtune.engine.base.words import number
from climtune.engine.methods.quadtune.solution import Solution
from climtune.engine.methods.quadtune.verdicts import VERDICTS, verdicts
from climtune.engine.views.figures import Bars, Matrix, Page, Plot, Series, Table, level_line
from climtune.engine.views.runs import start_name


def _rows(s: Solution, name: str) -> slice:
    return s.loss.slices.get(name, s.loss.scalars)


def bias_sensitivity_page(s: Solution, name: str) -> Page:
    rows = _rows(s, name)
    secants = np.nan_to_num(s.response.secants(s.d) / s.loss.scales[:, None])[rows]
    sizes = np.linalg.norm(secants, axis=1)
    signed = sizes * np.sign(secants @ secants[sizes.argmax()])
    labels = verdicts(s)[rows]
    bias = ((s.baseline - s.loss.observed) / s.loss.scales)[rows]
    series = [
        Series(verdict, signed[labels == k].tolist(), bias[labels == k].tolist()) for k, verdict in enumerate(VERDICTS)
    ]
    title = f"{name}: bias against sensitivity"
    return Page([Plot(title, "signed sensitivity", "relative bias", [level_line("", signed.tolist(), 0.0), *series])])


def contributions_page(s: Solution, name: str) -> Page:
    effects = (s.contributions / s.loss.scales[:, None])[_rows(s, name)]
    order = np.argsort(-np.abs(effects).sum(axis=0), kind="stable").tolist()
    groups = {"mean size": np.abs(effects).mean(axis=0)[order].tolist(), "mean": effects.mean(axis=0)[order].tolist()}
    return Page(
        [Bars(f"{name}: what each parameter's move does", "relative change", [s.star.names[j] for j in order], groups)]
    )


def correlation_page(s: Solution, name: str) -> Page:
    columns = np.column_stack([s.response.secants(s.d), s.baseline - s.loss.observed]) / s.loss.scales[:, None]
    columns = np.nan_to_num(columns[_rows(s, name)])
    columns -= columns.mean(axis=0)
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    names = [*s.star.names, "bias"]
    return Page(
        [
            Matrix(
                f"{name}: how alike the patterns are", "correlation", names, names, (columns.T @ columns).tolist(), 1.0
            )
        ]
    )


def loss_page(s: Solution) -> Page:
    states = [s.baseline, s.predicted, np.full(len(s.start), np.nan) if s.achieved is None else s.achieved]
    parts = {**s.loss.slices, **{s.loss.names[i]: slice(i, i + 1) for i in range(len(s.start))[s.loss.scalars]}}
    each = [np.where(np.isnan(values), np.nan, s.loss.term_losses(values)[: len(values)]) for values in states]
    rows = [["all", *(number(s.loss(values)) for values in states)]]
    rows += [[name, *(number(terms[at].sum()) for terms in each)] for name, at in parts.items()]
    return Page([Table.of("QuadTune's own loss", ["", start_name(s.star.study), "predicted", "achieved"], rows)])


def minima_page(s: Solution) -> Page:
    points = [s.star.point(d) for d in s.minima[0]]
    rows = [
        ["predicted score", *(number(s.forecast(s.response(d)).score, 3) for d in s.minima[0])],
        ["QuadTune's loss", *map(number, s.minima[1].tolist())],
        *([n, *(number(p[n]) for p in points)] for n in s.star.names),
    ]
    return Page([Table.of("The minima found", ["", "best", *(str(k + 1) for k in range(1, len(points)))], rows)])
