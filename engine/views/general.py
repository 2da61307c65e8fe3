"""Every view that needs only the pool of runs."""

from functools import partial

from climtune.engine.emulators.bank import FEWEST_RUNS
from climtune.engine.figures import View
from climtune.engine.study import Study
from climtune.engine.surrogate import emulate_metrics
from climtune.engine.views.emulators import skill_views
from climtune.engine.views.fields import field_views
from climtune.engine.views.runs import run_views
from climtune.engine.views.sensitivity import sensitivity_views


def general_views(study: Study) -> list[View]:
    views = [*field_views(study), *run_views(study)]
    if study.targets and len(study.done) >= FEWEST_RUNS:
        surrogate = partial(emulate_metrics, study)
        views += [*sensitivity_views(study, surrogate), *skill_views(study, surrogate)]
    return views
