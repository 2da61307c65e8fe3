"""The posterior of the parameters, sampled on the emulators."""

from functools import partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.first_runs import fills_space, space_filling
from climtune.engine.methods.optimisers.metropolis import adaptive_metropolis, effective_size, split_r_hat
from climtune.engine.methods.optimisers.options import Posterior
from climtune.engine.objective.emulated_loss import EmulatedLoss
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.study import Study
from climtune.engine.views.best import recommendation_view
from climtune.engine.views.figures import Page, Plot, Series, Table, View

MOST_R_HAT, FEWEST_EFFECTIVE = 1.1, 100
HELP = (
    "How probable each parameter's values are, given the targets and their errors, and allowing for the emulators' "
    "own. A flat curve is a parameter about which the targets say nothing. The sample can be trusted when R-hat is "
    "below 1.1 and the effective size above 100."
)


def _log_density(loss: EmulatedLoss, unit: Floats) -> Floats:
    prediction = loss.bank.predict(loss.inputs(unit))
    variance = 1 + prediction.variance @ (loss.a**2).T
    return -(loss.residuals(prediction.mean) ** 2 / variance + np.log(variance)).sum(axis=1) / 2


def _sample(study: Study, options: Posterior) -> tuple[Floats, Floats]:
    """The chains, and the most probable point that they met."""
    loss = EmulatedLoss.of(study)

    def compute() -> tuple[Floats, Floats]:
        rng, density = study.rng("posterior"), partial(_log_density, loss)
        probes = rng.random((100 * options.chains, len(study.space)))
        samples = adaptive_metropolis(
            density, probes[np.argsort(-density(probes))[: options.chains]], options.length, rng
        )
        thinned = samples[:: max(len(samples) // 200, 1)].reshape(-1, samples.shape[2])
        return samples, thinned[density(thinned).argmax()]

    return study.memo.get(
        "posterior", digest(loss.key, loss.a, loss.b, study.space, options, study.seed), compute, keep=1
    )


def propose(study: Study, options: Posterior, count: int | None) -> Design:
    if not fills_space(study):
        return Design(space_filling(study, count or 10 * len(study.space)), ["First, runs to fit the emulators to."])
    points = np.unique(_sample(study, options)[0].reshape(-1, len(study.space)), axis=0)
    drawn = study.rng("posterior runs", len(study.runs)).permutation(points)[: count or 2 * len(study.space)]
    return Design([Proposal(point, "posterior") for point in study.space.points(drawn)], ["Drawn from the posterior."])


def _marginals_page(study: Study, points: Floats) -> Page:
    plots = []
    for p, values in zip(study.space.parameters, points.T, strict=True):
        density, edges = np.histogram(values, 24, density=True)
        series = [Series("", p.from_unit((edges[1:] + edges[:-1]) / 2).tolist(), density.tolist(), "line")]
        series += [] if p.default is None else [Series("default", [p.default], [0.0], "mark")]
        plots.append(Plot(f"The posterior of {p.name}", p.name, "times the prior", series, log_x=p.log))
    return Page(plots)


def analyse(study: Study, options: Posterior) -> Analysis:
    (samples, peak), space = _sample(study, options), study.space
    points, r_hat, effective = samples.reshape(-1, len(space)), split_r_hat(samples), effective_size(samples)
    values = {p.name: p.from_unit(points[:, j]) for j, p in enumerate(space.parameters)}
    intervals, recommended = (
        {name: np.quantile(v, [0.05, 0.95]).tolist() for name, v in values.items()},
        space.points(peak[None])[0],
    )
    summary = {
        name: {"mean": v.mean(), "sd": v.std(), "r_hat": r_hat[j], "effective_size": effective[j]}
        for j, (name, v) in enumerate(values.items())
    }
    unsettled = [name for j, name in enumerate(space.names) if r_hat[j] > MOST_R_HAT or effective[j] < FEWEST_EFFECTIVE]
    notes = [f"Warning: the chains have not converged for {listing(unsettled)}. Press o, and raise length."] * bool(
        unsettled
    )
    rows = [[name, *(number(value) for value in found.values())] for name, found in summary.items()]
    table = Table.of("The posterior, and its convergence", ["parameter", "mean", "sd", "R-hat", "effective size"], rows)
    views = [
        recommendation_view(study, recommended, notes, intervals),
        View("result", "marginals", HELP, lambda _: _marginals_page(study, points)),
        View("result", "convergence", HELP, lambda _: Page([table], notes)),
    ]
    best = ranked_runs(study)[0][0].id
    result = {
        "recommended": recommended,
        "best_run": best,
        "intervals": intervals,
        "posterior": summary,
        "converged": not unsettled,
    }
    return Analysis(result, f"largest R-hat {r_hat.max():.2f}, best run {best}", notes, views)
