"""The posterior of the parameters: the likelihood of the observations, times the prior, on the allowed set.

Modes are sought, and draws made, in probits z = Φ⁻¹(x). There the ranges have no edges, and a flat prior is normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, first_of_each
from climtune.engine.base.covariance import LowRank, condense, power, svd
from climtune.engine.base.memo import digest
from climtune.engine.objective.allowed import Allowed
from climtune.engine.objective.inference import tempering
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.inference.errors import Errors, estimate_errors
from climtune.engine.objective.inference.mixed_search import over_switches
from climtune.engine.objective.inference.tempering import Normal
from climtune.engine.objective.loss import costs, prior_weight
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.search import MOST_STEPS, least_squares, with_slopes
from climtune.engine.space import Space
from climtune.engine.study import Study

# Searches start from so many of the best runs, and twice as many of the best points among those drawn from the prior.
STARTS = 4
# The number of points drawn from the prior, among which starts are chosen.
PROBES = 1000
# Switches add a fit for each combination, of which the best are kept.
MOST_FITS = 24
# Beyond this probit, a point cannot be told from the end of its range.
EDGE = 6.0


def to_unit(probits: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr(probits)


def to_probits(unit: Floats, limit: float = EDGE) -> Floats:
    from scipy.special import ndtri

    return ndtri(unit.clip(0, 1)).clip(-limit, limit)


@dataclass(frozen=True, eq=False)
class Density:
    """The likelihood times the prior, but for a constant.

    The terms are rotated so that Σ is diagonal at the point `about`. Elsewhere only the diagonal of V follows x, which
    spares a factorisation for every point.
    """

    errors: Errors
    prior: Prior
    about: Floats
    space: Space

    @cached_property
    def _rotated(self) -> tuple[Floats, Floats]:
        """The matrix from features to rotated terms, and the one from latent variances to those terms' part of V."""
        emulated = self.errors.emulated
        count = len(emulated.patterns)
        matrix = condense(self.errors.fixed.whiten(emulated.matrix))
        variance = emulated.moments(self.about[None])[1][0]
        rows = (emulated.emulator.error_mixing * np.sqrt(variance)) @ matrix[:count]
        eigenvalues, rotation = np.linalg.eigh(rows.T @ rows)
        matrix = matrix @ rotation
        shares = matrix[:count] ** 2
        return matrix, shares * eigenvalues.clip(0) / (variance @ shares + 1e-300)

    def _residuals(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return the rotated terms, and the variance that the emulator adds to their 1. Shape (points, terms)."""
        matrix, shares = self._rotated
        features, variance = self.errors.emulated.moments(unit)
        return features @ matrix, variance @ shares

    @cached_property
    def _variance_factors(self) -> Floats:
        """Five quantiles of the factor by which V may be out, given the degrees of freedom of its validation."""
        from scipy.special import chdtri

        degrees = self.errors.emulated.emulator.latent.checked.degrees_of_freedom(len(self.space))
        return degrees / chdtri(degrees, np.linspace(0.1, 0.9, 5))

    def log_density(self, unit: Floats) -> Floats:
        """Return the log of the likelihood times the prior, up to a constant.

        The size of V is itself uncertain, so the likelihood is averaged over factors on it, as in Student's t.
        """
        residuals, added = self._residuals(unit)
        variance = 1 + self._variance_factors[:, None, None] * added
        log_likelihoods = -(residuals**2 / variance + np.log(variance)).sum(axis=2) / 2
        return np.logaddexp.reduce(log_likelihoods) - self.prior.cost(unit) / 2

    def terms(self, unit: Floats) -> Floats:
        """Return terms whose sum of squares is minus twice the log density, if V is taken as it stands."""
        residuals, added = self._residuals(unit)
        log_determinant = np.log1p(added).sum(axis=1, keepdims=True)
        return np.hstack([residuals / np.sqrt(1 + added), np.sqrt(log_determinant), self.prior.terms(unit)])

    def probit_terms(self, probits: Floats) -> Floats:
        """Return terms whose sum of squares is minus twice the log density of the probits, with its factor dx/dz."""
        return np.hstack([self.terms(to_unit(probits)), probits])

    def laplace(self, probits: Floats) -> Normal:
        """Return the normal distribution about a point that has the density's Gauss-Newton curvature there."""
        slopes = with_slopes(self.probit_terms, probits[None])[1][0]
        if self.space.switches:
            # The likelihood is flat within a switch's cell. This narrows the normal to about that cell.
            slopes = np.hstack([slopes, np.diag(self.space.choice_counts)])
        _, singular_values, axes = svd(slopes.T)
        return Normal(probits, (axes.T / np.minimum(singular_values, 1e6) ** 2) @ axes)

    def modes(self, starts: Floats, most_steps: int = MOST_STEPS) -> list[Normal]:
        """Climb from points of the unit cube, and return the distinct modes that are reached, the highest first."""
        probits = to_probits(starts, 2.5)
        low = np.where(self.space.is_switch, probits, -EDGE)
        high = np.where(self.space.is_switch, probits, EDGE)
        ends, heights = least_squares(self.probit_terms, probits, low, high, most_steps)
        modes: list[Normal] = []
        for end in ends[np.argsort(heights, kind="stable")]:
            if all(mode.squared_distance(end[None])[0] > 1 for mode in modes):
                modes.append(self.laplace(end))
        return modes


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior density and its modes.

    `modes` are Laplace approximations in probits, the highest first, whether or not they are allowed.
    """

    key: str
    density: Density
    modes: Sequence[Normal]

    @property
    def errors(self) -> Errors:
        return self.density.errors

    @cached_property
    def peaks(self) -> Floats:
        """The modes as points of the unit cube."""
        return to_unit(np.array([mode.mean for mode in self.modes]))

    def log_density(self, unit: Floats, allowed: Allowed) -> Floats:
        """Return the log of the posterior density, but for a constant. It is -inf outside the allowed set."""
        inside = allowed.contains(unit)
        log_density = np.full(len(unit), -np.inf)
        if inside.any():
            log_density[inside] = self.density.log_density(unit[inside])
        return log_density

    def loss_at(self, point: Floats) -> tuple[float, float]:
        """Return the mean and the standard deviation of the loss that the model's climate has at a point.

        The emulator's error e is conditioned on the observations, since part of a predicted miss r may be that error:
        e has the mean -V C⁻¹ r, where C = S + aN + V + Jᵀ B J is the covariance of r under the prior's B. The
        weather in the patterns of maps adds to the squares of r, and is taken off.
        """
        emulated = self.errors.emulated
        residuals, slopes = emulated.linearised(point)
        rows = emulated.error_rows(point)
        rows *= np.sqrt(emulated.overconfidence())
        total = self.errors.fixed.plus(rows=np.vstack([rows, self.density.prior.root.T @ slopes]))
        weighted = total.solve(rows)
        mean = residuals - (weighted @ residuals) @ rows
        error = LowRank(np.zeros(len(mean)), power(np.eye(len(rows)) - weighted @ rows.T, 0.5) @ rows)
        weather = emulated.pattern_noise(point)
        squares = max(float(mean @ mean - weather.diagonal.sum()), 0.0)
        return squares + float(error.diagonal.sum()), (error + weather).sd_of_squares(mean)

    def draws(self, allowed: Allowed, answer: Floats, particles: int = tempering.PARTICLES) -> Floats:
        """Return draws as points of the unit cube. `answer` is an allowed point of high density.

        They start about the modes and the answer, and all over the allowed set in case a mode was missed.
        """

        def log_target(probits: Floats) -> Floats:
            return self.log_density(to_unit(probits), allowed) - (probits**2).sum(axis=1) / 2

        def compute() -> dict[str, Floats]:
            at_answer = to_probits(answer, 4)
            everywhere = Normal.fitted(to_probits(allowed.sample()))
            mixture = [*self.modes, self.density.laplace(at_answer), everywhere]
            rng = allowed.study.rng("posterior draws")
            return {"draws": to_unit(tempering.sample(log_target, mixture, at_answer[None], rng, particles))}

        return allowed.study.memo.lasting("draws", digest(self.key, allowed.key, answer, particles), compute)["draws"]


def _least_losses(study: Study, emulated: EmulatedLoss, starts: Floats | None) -> Floats:
    """Search for the least of the user's loss and prior, and return the distinct ends, the lowest first."""
    count = len(study.space)
    prior = study.derived(Prior.of)
    weight = np.sqrt(prior_weight(study))

    def terms(unit: Floats) -> Floats:
        return np.hstack([emulated.condensed_terms(unit), weight * prior.terms(unit)])

    if starts is None:
        probes = prior.spread(study.rng("probes").random((PROBES, count)))
        best_probes = probes[np.argsort((terms(probes) ** 2).sum(axis=1))[: 2 * STARTS]]
        starts = np.vstack([study.unit[np.argsort(costs(study))[:STARTS], :count], best_probes])
    ends = over_switches(study.space, terms, starts, np.zeros(count), np.ones(count))[0]
    return first_of_each(ends, ends.round(2))[:MOST_FITS]


def _fit(study: Study, emulated: EmulatedLoss, key: str, starts: Floats | None) -> Posterior:
    """Estimate the errors where the loss is least, and find the modes under them."""
    fits = _least_losses(study, emulated, starts)
    density = Density(estimate_errors(study, emulated, fits[0]), study.derived(Prior.of), fits[0], study.space)
    return Posterior(key, density, density.modes(fits, MOST_STEPS if starts is None else MOST_STEPS // 3))


def posterior_of(study: Study, starts: Floats | None = None) -> Posterior:
    """Fit the posterior: estimate the errors, and find the modes.

    `starts` are points near the modes, where a like posterior has shown those. The search is then a short one.
    """
    emulated = study.derived(EmulatedLoss.of)
    fields = [(field.key, field.sd) for field in study.fields]
    settings = study.structural_error, study.obs_weather, study.reference_position, study.seed
    key = digest(emulated.key, study.space, study.inputs, study.derived(Prior.of).key, fields, settings, starts)
    if starts is not None:
        return _fit(study, emulated, key, starts)
    return study.memo.get("fitted posterior", key, lambda: _fit(study, emulated, key, None), keep=4)
