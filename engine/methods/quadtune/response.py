"""The emulator: each output as a sum of one curve for each parameter, and any cross terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import svd
from climtune.engine.methods.quadtune.star import Star
from climtune.engine.space import one_hot


@dataclass(frozen=True)
class Basis:
    """(1, d, d²/2, cross products), with |d| in place of d²/2 for piecewise-linear arms."""

    parameters: int
    piecewise: bool = False
    pairs: Sequence[tuple[int, int]] = ()

    def __call__(self, d: Floats) -> Floats:
        """Takes shape (points, parameters) to (points, terms)."""
        bend = np.abs(d) if self.piecewise else d * d / 2
        return np.column_stack([np.ones(len(d)), d, bend, *(d[:, j] * d[:, k] for j, k in self.pairs)])

    def jacobian(self, d: Floats, side: Floats) -> Floats:
        """Shape (points, terms, parameters). At a corner, `side` says on which side it is taken."""
        p = self.parameters
        each = np.arange(self.parameters)
        result = np.zeros((len(d), 1 + 2 * p + len(self.pairs), p))
        result[:, 1 + each, each] = 1
        result[:, 1 + p + each, each] = side if self.piecewise else d
        for row, (j, k) in enumerate(self.pairs, 1 + 2 * p):
            result[:, row, j] = d[:, k]
            result[:, row, k] = d[:, j]
        return result


@dataclass(frozen=True)
class Response:
    """`coefficients` has shape (outputs, terms). `r2` is the left-out skill of a fit to the pool.

    The products of `leverage` with the basis have a sum of squares that is the response's variance, in units of a
    run's.
    """

    basis: Basis
    coefficients: Floats
    low: Floats
    high: Floats
    r2: float | None = None
    leverage: Floats | None = None

    def __call__(self, d: Floats) -> Floats:
        return self.coefficients @ self.basis(d[None])[0]

    def along(self, j: int, d: Floats) -> Floats:
        """Shape (outputs, points), as parameter j alone moves."""
        return self.coefficients @ self.basis(np.outer(d, np.eye(self.basis.parameters)[j])).T

    def secants(self, d: Floats) -> Floats:
        """The paper's S⁺, shape (outputs, parameters): the slopes whose product with d is the whole change."""
        p = self.basis.parameters
        slopes = self.coefficients[:, 1 : p + 1] + self.coefficients[:, p + 1 : 2 * p + 1] * (
            np.sign(d) if self.basis.piecewise else d / 2
        )
        for cross, (j, k) in zip(self.coefficients[:, 2 * p + 1 :].T, self.basis.pairs, strict=True):
            slopes[:, [j, k]] += np.outer(cross, [d[k], d[j]]) / 2
        return slopes


def through_star(star: Star, outputs: Floats) -> Response:
    """Exactly through the star's runs, or the mean of their replicates.

    `outputs` has shape (finished runs, outputs).
    """
    runs = [run for run in star.runs if run]
    p = len(star.names)
    basis = Basis(len(star.names), star.options.emulator == "piecewise", star.pairs)
    moved = np.array([[m.parameters[name] != star.centre[name] for name in star.names] for m in star.members])
    d = np.array([star.position(run.parameters) for run in runs]) * moved
    terms = basis(d)
    low = d.min(axis=0)
    high = d.max(axis=0)
    # A bend cannot be told from one arm, nor a corner from two on the same side.
    bent = np.array([len(arm) == 2 for arm in star.arms]) & ((low < 0) & (high > 0) | (not basis.piecewise))
    used = np.concatenate([np.ones(p + 1, dtype=bool), bent, np.ones(len(star.pairs), dtype=bool)])
    groups = [[star.study.position[run.id]] for run in runs]
    if star.options.noise:
        groups = [next((group for group in star.study.replicates if own[0] in group), own) for own in groups]
    known = [
        np.ma.masked_invalid(outputs[group]).mean(axis=0).filled(np.nan) if group[1:] else outputs[group[0]]
        for group in groups
    ]
    y = np.array(known)
    sizes = np.abs(terms[:, used]).max(axis=0)
    inverse = np.zeros(terms.T.shape)
    inverse[used] = np.linalg.pinv(terms[:, used] / sizes) / sizes[:, None]
    coefficients = inverse @ (y - y[0])
    coefficients[0] = y[0]
    return Response(basis, coefficients.T, low, high, leverage=(inverse / np.sqrt([len(group) for group in groups])).T)


def _ridge(x: Floats, y: Floats) -> tuple[Floats, float]:
    """The slopes, and the leave-one-out error, for the penalty that makes that least. Both are centred."""
    u, s, vt = svd(x)
    projected = u.T @ y

    def error(penalty: float) -> float:
        kept = s * s / (s * s + penalty)
        leverage = u * u @ kept + 1 / len(x)
        return float((((y - u @ (kept[:, None] * projected)) / np.maximum(1 - leverage, 1e-9)[:, None]) ** 2).sum())

    penalty = min(len(x) * np.logspace(-8, 1.5, 20), key=error)
    return vt.T @ ((s / (s * s + penalty))[:, None] * projected), error(penalty)


def fitted_to_pool(star: Star, outputs: Floats, groups: Sequence[slice]) -> Response:
    """By ridge regression, with a penalty for each group of outputs. It passes through the centre's run, if any."""
    study = star.study
    p = len(star.names)
    basis = Basis(p, star.options.emulator == "piecewise", star.pairs)
    d = np.array([star.position(run.parameters) for run in study.done])
    # Parameters that are held now, but varied among the runs, must not pass for noise.
    held = [j for j, name in enumerate(study.inputs.names) if name not in star.names]
    counts = [study.inputs.choice_counts[j] for j in held]
    extra = one_hot(study.unit[:, held], counts) - one_hot(study.inputs.unit([star.centre])[:, held], counts)
    x = np.hstack([basis(d)[:, 1:], extra, extra**2])
    coefficients = np.zeros((x.shape[1] - 2 * extra.shape[1] + 1, outputs.shape[1]))
    skills = []
    centre = study.find(star.centre)
    for group in groups:
        rows = np.isfinite(outputs[:, group].sum(axis=1))
        y = outputs[rows, group]
        mean = x[rows].mean(axis=0)
        # Bends are taken apart from the slopes, and shrunk harder where the runs do not bear them out.
        mix = np.eye(x.shape[1])
        for j in range(p):
            along = x[rows, j] - mean[j]
            bend = x[rows, p + j] - mean[p + j]
            mix[j, p + j] = -(along @ bend) / max(along @ along, 1e-300)
        spread = ((x[rows] - mean) @ mix).std(axis=0)
        mix /= np.where(spread > 1e-9 * np.abs(x).max(axis=0), spread, np.inf)
        bends = (np.arange(x.shape[1]) >= p) & (np.arange(x.shape[1]) < len(coefficients) - 1)
        trials = [mix * np.where(bends, trust, 1.0) for trust in (1.0, 0.5, 0.25, 0.1)]
        fits = [(*_ridge((x[rows] - mean) @ trial, y - y.mean(axis=0)), trial) for trial in trials]
        slopes, error, trial = min(fits, key=lambda fit: fit[1])
        coefficients[:, group] = np.vstack([y.mean(axis=0) - mean @ trial @ slopes, trial @ slopes])[
            : len(coefficients)
        ]
        if centre and centre.status == "done" and rows[study.position[centre.id]]:
            coefficients[0, group] = outputs[study.position[centre.id], group]
        skills.append(1 - error / (float(((y - y.mean(axis=0)) ** 2).sum()) or 1.0))
    return Response(basis, coefficients.T, d.min(axis=0), d.max(axis=0), float(np.mean(skills)))
