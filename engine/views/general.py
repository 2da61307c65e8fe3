"""The views that every method has."""

from functools import partial

from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE, emulate_metrics
from climtune.engine.objective.field_targets import with_field_targets
from climtune.engine.objective.regime import without_other_regimes
from climtune.engine.study import Study
from climtune.engine.trust.coverage import missing_runs
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.answer.scatter import scatter_views
from climtune.engine.views.answer.scores import score_views
from climtune.engine.views.decisions.catalogue import Decisions
from climtune.engine.views.emulators import skill_views
from climtune.engine.views.fields.biases import field_views, predicted_views
from climtune.engine.views.fields.envelopes import envelope_views
from climtune.engine.views.fields.series import series_views
from climtune.engine.views.fields.values import value_views
from climtune.engine.views.figures import View
from climtune.engine.views.noise import noise_view
from climtune.engine.views.responses import response_views
from climtune.engine.views.runs import run_views
from climtune.engine.views.sensitivity import sensitivity_views
from climtune.engine.views.twins import twin_views
from climtune.engine.views.waiting import waiting_views


def outcome_views(outcome: Outcome) -> list[View]:
    """Return the views that need a method's answer."""
    decisions = Decisions(outcome).views
    return [
        *series_views(outcome),
        *predicted_views(outcome),
        *decisions,
        *score_views(outcome),
        *scatter_views(outcome),
    ]


def general_views(study: Study) -> list[View]:
    """Return the views that need only the runs. Those of the emulators are included once there are runs enough."""
    views = [*field_views(study), *value_views(study), *run_views(study), *envelope_views(study)]
    main_regime = study.derived(without_other_regimes)
    with_fields = with_field_targets(main_regime)[0]
    missing = missing_runs(main_regime)
    if missing:
        views += waiting_views(missing)
    if with_fields.targets and len(study.done) >= FEWEST_RUNS_TO_VALIDATE:
        surrogate = partial(emulate_metrics, with_fields)
        if not missing:
            views += sensitivity_views(with_fields, surrogate)
        views += skill_views(with_fields, surrogate)
        views += response_views(with_fields, surrogate)
    return [*views, noise_view(main_regime), *twin_views(study)]
