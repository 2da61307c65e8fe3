"""Which runs the emulators go without, because they are in another regime than the targets."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from climtune.engine.base.errors import WorkError
from climtune.engine.base.words import count, listing
from climtune.engine.emulators.regimes.cliffs import other_regimes
from climtune.engine.objective.loss import losses
from climtune.engine.study import Study


def odd_runs(study: Study) -> dict[str, str]:
    """Return the runs that are in another regime than the targets, each with how that shows.

    A regime does not count as another if one of its runs has a lower loss than all the runs that would be kept.
    """
    if study.set_aside is not None:
        return dict(study.set_aside)
    odd = study.derived(other_regimes)
    if not odd:
        return odd
    try:
        best = study.done[int(np.argmin(losses(study)))].id
    except WorkError:
        return odd
    return {name: reason for name, reason in odd.items() if reason != odd.get(best)}


def without_other_regimes(study: Study, spared: Collection[str] = ()) -> Study:
    """Return the study that emulators are fitted to. Runs that the user has included stay, and so does the reference.

    `spared` runs stay too, and have no say in which others do.
    """
    if study.set_aside is not None:
        return study
    odd = study.without(spared).derived(odd_runs)
    staying = [run.id for i, run in enumerate(study.done) if run.included or i == study.reference_position]
    aside = {name: why for name, why in odd.items() if name not in staying}
    return replace(study.without(aside, crashed=True), set_aside=aside)


def regime_reminders(study: Study) -> list[str]:
    """Return a one-line reminder of the runs set aside, for a design. Every analysis has the whole warning."""
    aside = study.derived(without_other_regimes).set_aside
    return [f"Warning: it goes without {listing(aside, 60)}, of another regime."] if aside else []


def regime_warnings(study: Study) -> list[str]:
    groups: dict[tuple[str, bool], list[str]] = {}
    for run in (run for run in study.runs if run.id in study.derived(odd_runs) and not run.included):
        aside = run.id in (study.derived(without_other_regimes).set_aside or ())
        groups.setdefault((study.derived(odd_runs)[run.id], aside), []).append(run.id)
    notes = []
    for (why, aside), ids in groups.items():
        if aside:
            effect = (
                "The emulators go without such runs. To put one back, use x in the Runs pane, or `climtune include`."
            )
        else:
            effect = "As the reference it stays in the emulators, and may bend them."
        notes.append(
            f"Warning: {count(len(ids), 'run')} fell into another regime ({listing(ids, 60)}): {why}. {effect}"
        )
    return notes
