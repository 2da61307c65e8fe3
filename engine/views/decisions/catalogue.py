"""The views of decisions for one analysis. Each search is made when its view is first looked at, and then kept."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

from climtune.engine.decisions.extremes import extremes
from climtune.engine.decisions.fewest import fewest
from climtune.engine.decisions.front import front
from climtune.engine.decisions.tuning import Tuning, tuned_aims
from climtune.engine.objective.regime import without_other_regimes
from climtune.engine.trust.outcome import Outcome
from climtune.engine.trust.skill import too_few_runs
from climtune.engine.views.decisions import by_hand, portrait, walks
from climtune.engine.views.figures import VERSUS, Page, Steering, View, steering_of

# Pairs are offered among so many targets, which are those that the best run misses most.
MOST_PAIRED = 8


@dataclass(frozen=True)
class Decisions:
    """The views that explore other tunings than one outcome's answer."""

    outcome: Outcome

    @cached_property
    def answer(self) -> Tuning:
        """The method's answer, as the one emulator sees it."""
        return Tuning(self.outcome.whole.derived(without_other_regimes), self.outcome.point)

    @cached_property
    def pairs(self) -> dict[str, tuple[str, str]]:
        """The pairs of targets whose trade-off is offered, by the subject that names each pair."""
        study = self.outcome.study
        best = study.all_outputs[self.outcome.best]
        worst = sorted(tuned_aims(study), key=lambda aim: (not aim.has_points, -abs(aim.error(best)) / aim.scale))
        names = [aim.name for aim in tuned_aims(study) if any(aim is other for other in worst[:MOST_PAIRED])]
        return {VERSUS.join(pair): pair for pair in itertools.combinations(names, 2)}

    @cached_property
    def metrics(self) -> list[str]:
        """The names of the metrics whose extremes are offered. Those that are not tuned come first."""
        targets = self.outcome.study.targets
        return [target.name for target in sorted(targets, key=lambda t: (t.tuned, t.held_out, t.constrains))]

    @property
    def views(self) -> list[View]:
        portraits = [View("result", "portrait", portrait.HELP, lambda _: portrait.portrait_page(self.outcome))]
        study = self.answer.study
        if too_few_runs(study):
            return portraits
        front_of = cache(lambda pair: front(study, *self.pairs[pair]))
        extremes_of = cache(partial(extremes, study))

        def view(name: str, about: str, page: Callable[[str, Steering], Page], subjects: list[str]) -> View:
            return View("result", name, about, lambda wanted: page(*steering_of(wanted)), subjects, steered=True)

        views = [view("try", by_hand.HELP, partial(by_hand.by_hand_page, self.answer), [f.name for f in study.fields])]
        if self.pairs:

            def front_page(pair: str, steering: Steering) -> Page:
                return walks.front_page(front_of(pair), self.answer, steering)

            views.append(view("front", walks.FRONT_HELP, front_page, [*self.pairs]))

        def fewest_page(_: str, steering: Steering) -> Page:
            return walks.fewest_page(study.derived(fewest), self.answer, steering)

        views.append(view("fewest", walks.FEWEST_HELP, fewest_page, []))
        if self.metrics:

            def extremes_page(name: str, steering: Steering) -> Page:
                return walks.extremes_page(extremes_of(name), self.answer, steering)

            views.append(view("extremes", walks.EXTREMES_HELP, extremes_page, self.metrics))
        return [*views, *portraits]
