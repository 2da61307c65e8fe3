"""The runs of every configuration as one table, with how each bears on the main one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats, Ints
from climtune.engine.base.covariance import svd
from climtune.engine.base.memo import digest
from climtune.engine.emulators.bank import Training
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.multi_fidelity import MultiFidelity
from climtune.engine.emulators.noise import Noise, known_noise
from climtune.engine.space import one_hot
from climtune.engine.study import Related, Study

# A link is fitted to at most this many principal components of the outputs.
MOST_OUTPUTS = 30
# A link is fitted to at most this many runs of each configuration.
MOST_RUNS = 120
# The means of the normal prior on a link: ρ, log γ and the log noise ratio, as in `MultiFidelity`.
LINK_PRIOR_MEAN = np.array([1.0, np.log(0.03), 0.0])
# The standard deviations of that prior.
LINK_PRIOR_SD = np.array([0.3, 1.8, 1.0])
# A configuration is discounted if less than this share of what varies in it is the main one's.
LEAST_SHARED = 0.4


@dataclass(frozen=True)
class Link:
    """How another configuration relates to the main one.

    `shared` is the share of its variance that is the main one's, `scale` is ρ, and `noise` is the ratio of its noise's
    sd to the main one's. `used` says whether its runs inform the emulator.
    """

    name: str
    shared: float
    scale: float
    noise: float
    used: bool


@dataclass(frozen=True, eq=False)
class Pool:
    """The runs of all configurations: `unit` is (runs, inputs), and `values` is (runs, outputs).

    The main configuration's runs come first. The others' values have had their mean difference taken off.
    """

    unit: Floats
    values: Floats
    fidelities: MultiFidelity | None = None
    links: Sequence[Link] = ()


def _aligned(study: Study, other: Study) -> Floats:
    """Return the other study's outputs in this study's columns, with NaN for those that it lacks."""
    values = np.full((len(other.done), study.all_outputs.shape[1]), np.nan)
    names = [target.name for target in study.targets]
    values[:, : len(names)] = [[run.metrics.get(name, np.nan) for name in names] for run in other.done]
    for field in (field for field in other.fields if field.name in study.field_columns):
        values[:, study.field_columns[field.name]] = field.values
    return values


def _levelled(x: Floats, values: Floats, groups: Ints) -> Floats:
    """Return the values less each configuration's offset from the main one.

    The offsets come from a ridge regression on the parameters, with a constant for each configuration. Outputs that
    have the same runs are regressed together.
    """
    values = values.copy()
    row_masks, mask_of_column = np.unique(np.isfinite(values).T, axis=0, return_inverse=True)
    for k, rows in enumerate(row_masks):
        if (rows & (groups == 0)).any():
            place = np.ix_(rows, mask_of_column.ravel() == k)
            indicators = groups[rows, None] == np.unique(groups[rows])
            terms = np.hstack([indicators, gp_fit.trend_features(x[rows])[:, :-1]])
            ridge = np.diag([1e-9] * indicators.shape[1] + [0.05] * (2 * x.shape[1]))
            levels = np.linalg.solve(terms.T @ terms + ridge, terms.T @ values[place])[: indicators.shape[1]]
            values[place] -= indicators @ (levels - levels[0])
    return values


def _link(x: Floats, y: Floats, other: Ints, cost: float) -> Arrays:
    """Fit ρ, γ and the noise ratio of one configuration, whose runs have 1 in `other`.

    The kernel and the link are fitted in turn. `cost` is a run's cost as a share of the main configuration's, and a
    cheaper one is expected to be noisier.
    """
    from scipy.optimize import minimize

    y = (y - y.mean(axis=0)) / y.std(axis=0)
    if y.shape[1] > MOST_OUTPUTS:
        basis, singular_values, _ = svd(y)
        y = (basis * singular_values)[:, :MOST_OUTPUTS] * np.sqrt(min(MOST_OUTPUTS, len(singular_values)) / y.shape[1])
    prior = gp_fit.Hyperprior.broad(x.shape[1])
    features = gp_fit.trend_features(x)
    centre = LINK_PRIOR_MEAN - [0, 0, np.log(min(cost, 1)) / 2]

    def fidelities(link: Floats) -> MultiFidelity:
        return MultiFidelity(other, np.array([[link[0], *np.exp(link[1:3])]]))

    def negative_log_likelihood(link: Floats, theta: Floats, correlation: Floats) -> float:
        """Return the cost of a link, priors included.

        Its last two entries shift the kernel's log amplitudes and log noise, with which the link trades off.
        """
        theta = theta + np.append(np.zeros(len(theta) - 4), link[[3, 3, 3, 4]])
        whiten = gp_fit.inverse_factor(
            gp_fit.training_covariance(theta, correlation, features, fidelities=fidelities(link))
        )
        fit = ((whiten @ y) ** 2).sum() / 2 - y.shape[1] * np.log(whiten.diagonal()).sum()
        return float(fit + (((link[:3] - centre) / LINK_PRIOR_SD) ** 2).sum() / 2 + prior.cost(theta)[0])

    link = np.add(centre, [0, 1, 0])
    theta = prior.centre
    for _ in range(2):
        theta = gp_fit.most_probable(x, y, prior, theta, fidelities=fidelities(link))
        given = (theta, gp_fit.matern_parts(theta, x, x)[0])
        bounds = [(0, 3), (-9, 4), (-4, 6), (-2, 2), (-3, 3)]
        # Without noise the covariance is nearly singular, and slopes over the usual step would be rounding error.
        options = {"maxiter": 30, "eps": 1e-4}
        link = minimize(negative_log_likelihood, [*link, 0, 0], given, "L-BFGS-B", bounds=bounds, options=options).x[:3]
    return {"link": fidelities(link).links[0]}


def _link_of(study: Study, related: Related, x: Floats, values: Floats) -> Floats | None:
    """Return a related configuration's link, or None if it shares no varying output with the main one."""
    main_runs = len(study.done)
    other = np.arange(len(x)) >= len(study.done)
    rows = np.flatnonzero((np.arange(len(x)) >= main_runs - MOST_RUNS) & (np.arange(len(x)) < main_runs + MOST_RUNS))
    rows = rows[np.isfinite(values[rows]).sum(axis=1) >= np.median(np.isfinite(values[other]).sum(axis=1))]
    y = _levelled(x[rows], values[rows], other[rows] * 1)
    if len(rows):
        complete = np.isfinite(y).all(axis=0)
        varying = np.ptp(y, axis=0) > 1e-12 * np.abs(y).max(axis=0)
        y = y[:, complete & varying]
    if not y.size or other[rows].all() or not other[rows].any():
        return None
    key = digest(x[rows], y, main_runs, related.cost)
    fit = partial(_link, x[rows], y, other[rows] * 1, related.cost)
    return study.memo.lasting("link", key, fit, keep=40)["link"]


def pool_of(study: Study) -> Pool:
    """Pool the study's runs with those of the related configurations that resemble it enough.

    A metric that only another configuration gives is in that one's rows alone.
    """
    others = [other for other in study.related if other.study.done and study.done]
    if not others:
        return Pool(study.unit, study.all_outputs)
    lent = [k for k, target in enumerate(study.targets) if target.name in study.borrowed]
    main_values = study.all_outputs.copy()
    main_values[:, lent] = np.nan
    units = [study.unit]
    tables = [main_values]
    link_rows = list[Floats]()
    links = list[Link]()
    for other in others:
        unit = study.placed(other.study.done)
        values = _aligned(study, other.study)
        lent_values = np.full_like(values, np.nan)
        lent_columns = [k for k in lent if study.borrowed[study.targets[k].name] == other.name]
        lent_values[:, lent_columns] = values[:, lent_columns]
        values[:, lent] = np.nan
        if lent_columns:
            # A parameter that it never varied does nothing there, which runs at any value of that one would show.
            anywhere = np.where(np.ptp(unit, axis=0) > 0, unit, np.random.default_rng(0).random(unit.shape))
            units = [*units, anywhere]
            tables = [*tables, lent_values]
            link_rows = [*link_rows, np.array([1.0, 0.0, 1.0])]
        x = 2 * one_hot(np.vstack([study.unit, unit]), study.inputs.choice_counts) - 1
        link = _link_of(study, other, x, np.vstack([main_values, values]))
        if link is not None:
            shared = float(link[0] ** 2 / (link[0] ** 2 + link[1]))
            links.append(Link(other.name, shared, float(link[0]), float(np.sqrt(link[2])), shared >= LEAST_SHARED))
            if links[-1].used:
                units = [*units, unit]
                tables = [*tables, values]
                link_rows = [*link_rows, link]
    unit = np.vstack(units)
    groups = np.repeat(range(len(units)), list(map(len, units)))
    x = 2 * one_hot(unit, study.inputs.choice_counts) - 1
    levelled = _levelled(x, np.vstack(tables), groups)
    fidelities = MultiFidelity(groups, np.array(link_rows)) if link_rows else None
    return Pool(unit, levelled, fidelities, links)


def training_data(study: Study, rows: Ints | None = None) -> Training:
    """Gather the main configuration's runs at `rows`, then the runs that lend it a metric, then all related runs."""
    pool = study.derived(pool_of)
    chosen = np.arange(len(study.done)) if rows is None else rows
    noise = study.derived(known_noise)
    counts = study.inputs.choice_counts
    if not pool.fidelities:
        return Training(pool.unit[chosen], pool.values[chosen], noise, choice_counts=counts)
    lent = np.isin(np.arange(pool.values.shape[1]), [study.column.get(name, -1) for name in study.borrowed])
    lending = np.isfinite(pool.values[:, lent]).any(axis=1)
    related = np.flatnonzero((pool.fidelities.groups > 0) & ~lending)
    order = np.concatenate([chosen, np.flatnonzero(lending), related])
    fidelities = MultiFidelity(np.where(lending, 0, pool.fidelities.groups)[order], pool.fidelities.links)
    # The main configuration's values of a lent metric are emulated, and say nothing of its noise.
    noise = Noise(noise.variance * ~lent, noise.degrees_of_freedom * ~lent)
    return Training(pool.unit[order], pool.values[order], noise, fidelities, choice_counts=counts)
