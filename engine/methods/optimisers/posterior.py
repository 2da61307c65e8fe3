"""The posterior of the parameters, sampled on the emulators."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Arrays, Floats
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.first_runs import fills_space, space_filling
from climtune.engine.methods.optimisers.metropolis import adaptive_metropolis, effective_size, split_r_hat
from climtune.engine.methods.optimisers.options import PosteriorOptions
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.inference.answer import answer, recommended
from climtune.engine.objective.inference.tempering import Normal
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.study import Study
from climtune.engine.trust.intervals import posterior_draws, posterior_notes, posterior_results
from climtune.engine.trust.outcome import Claim, Forecast
from climtune.engine.trust.skill import emulator_warnings, skill
from climtune.engine.views.figures import Page, Plot, Series, Table, View
from climtune.engine.views.skill import answer_skill_views

# The chains have not converged if a parameter's split R-hat is above this, the limit of Gelman et al. (2013).
MOST_R_HAT = 1.1
# Nor have they if its effective sample size is below this.
FEWEST_EFFECTIVE = 100
HELP = (
    "How probable each parameter's values are, given the targets and their errors, and allowing for the emulators' "
    "own. A flat curve is a parameter about which the targets say nothing. The sample can be trusted when R-hat is "
    "below 1.1 and the effective size above 100."
)


def _sample(study: Study, options: PosteriorOptions) -> Floats:
    """Run the chains, and return their points, shape (steps, chains, parameters).

    They start from refine's draws, so every mode has its share of them.
    """
    posterior = study.derived(answer).posterior
    allowed = study.derived(allowed_set)

    def density(unit: Floats) -> Floats:
        return np.maximum(posterior.log_density(unit, allowed), -1e200)

    def compute() -> Arrays:
        rng = study.rng("posterior")
        draws = study.derived(posterior_draws)
        starts = rng.choice(draws, options.chains)
        return {"chains": adaptive_metropolis(density, starts, Normal.fitted(draws).covariance, options.length, rng)}

    return study.memo.lasting("posterior", digest(posterior.key, allowed.key, options), compute, keep=1)["chains"]


def propose(study: Study, options: PosteriorOptions, count: int | None) -> Design:
    if not fills_space(study):
        return Design(space_filling(study, count or 10 * len(study.space)), ["First, runs to fit the emulators to."])
    points = np.unique(study.space.snapped(_sample(study, options).reshape(-1, len(study.space))), axis=0)
    drawn = study.rng("posterior runs", len(study.runs)).permutation(points)[: count or 2 * len(study.space)]
    return Design([Proposal(point, "posterior") for point in study.space.points(drawn)], ["Drawn from the posterior."])


def _marginals_page(study: Study, points: Floats) -> Page:
    plots = []
    for p, values in zip(study.space.parameters, points.T, strict=True):
        bins = np.linspace(0, 1, len(p.choices) + 1) if p.choices else 24
        density, edges = np.histogram(values, bins, density=True)
        centres = p.from_unit((edges[1:] + edges[:-1]) / 2)
        series = [Series("", centres.tolist(), density.tolist(), "dots" if p.choices else "line")]
        if p.default is not None:
            series.append(Series("default", [p.number(p.default)], [0.0], "mark"))
        plots.append(
            Plot(f"The posterior of {p.name}", p.label, "times a flat prior", series, log_x=p.log, whole_x=p.discrete)
        )
    return Page(plots)


@dataclass(frozen=True)
class Chains:
    """The Markov chains and their diagnostics.

    They are drawn only when something asks for them, so that a new weight moves the answer at once.
    """

    study: Study
    options: PosteriorOptions

    @cached_property
    def points(self) -> Floats:
        return _sample(self.study, self.options).reshape(-1, len(self.study.space))

    @cached_property
    def summary(self) -> dict[str, dict[str, float]]:
        samples = _sample(self.study, self.options)
        by_parameter = {}
        for p, unit, r_hat, size in zip(
            self.study.space.parameters, self.points.T, split_r_hat(samples), effective_size(samples), strict=True
        ):
            # The numbers of a switch's choices have no mean.
            values = np.full(1, np.nan) if p.choices else p.from_unit(unit)
            by_parameter[p.name] = {"mean": values.mean(), "sd": values.std(), "r_hat": r_hat, "effective_size": size}
        return by_parameter

    def warnings(self) -> list[str]:
        unsettled = [
            name
            for name, statistics in self.summary.items()
            if statistics["r_hat"] > MOST_R_HAT or statistics["effective_size"] < FEWEST_EFFECTIVE
        ]
        if not unsettled:
            return []
        warning = f"Warning: the chains have not converged for {listing(unsettled)}. Press o, and raise length."
        return [Concern.OPTIONS.of(warning)]

    def page(self, _: str) -> Page:
        rows = [[name, *(number(value) for value in statistics.values())] for name, statistics in self.summary.items()]
        titles = ["parameter", "mean", "sd", "R-hat", "effective size"]
        return Page([Table.of("The posterior, and its convergence", titles, rows)], self.warnings())


def analyse(study: Study, options: PosteriorOptions) -> Analysis:
    chains = Chains(study, options)
    errors = study.derived(answer).posterior.errors
    point = recommended(study)
    from_draws = posterior_results(study, lambda: chains.points)
    views = [
        View("result", "marginals", HELP, lambda _: _marginals_page(study, chains.points)),
        View("result", "convergence", HELP, chains.page),
        *answer_skill_views(study),
    ]
    details = {
        **from_draws,
        "skill": study.derived(skill),
        "posterior": lambda: chains.summary,
        "converged": lambda: not chains.warnings(),
    }
    return Analysis(
        recommended=point,
        best_run=ranked_runs(study)[0][0].id,
        details=details,
        errors=errors,
        notes=[*emulator_warnings(study), *errors.notes],
        views=views,
        claim=Claim(Forecast.emulated(study, point), from_draws["intervals"], chances=from_draws["chances"]),
        costly_notes=lambda: [*chains.warnings(), *posterior_notes(study, chains.points)],
    )
