"""The candidates method's entry points: `propose` designs its runs, and `analyse` reports on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError, TooFewRuns
from climtune.engine.base.words import count, listing, share
from climtune.engine.emulators.noise import given_noise
from climtune.engine.emulators.surrogate import POOR_R2
from climtune.engine.fields.field import Field
from climtune.engine.methods.candidates.emulated import EmulatedField, skill
from climtune.engine.methods.candidates.options import Options
from climtune.engine.methods.candidates.selection import Selection
from climtune.engine.methods.candidates.views import candidate_views
from climtune.engine.methods.contract import Analysis, Design, Proposal
from climtune.engine.methods.first_runs import default_run, fills_space, space_filling
from climtune.engine.notes import Concern
from climtune.engine.objective.allowed import by_relations
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.study import Run, Study
from climtune.engine.trust.outcome import Claim, Forecast

# The EOFs and their emulators need at least this many runs besides the reference, however few the parameters.
FEWEST_MEMBERS = 10


def _fields(study: Study, options: Options) -> list[Field]:
    """Return the fields to match: those that the options name, or else all the tuned ones."""
    if options.fields:
        return [field for field in study.fields if field.name in options.fields]
    return [field for field in study.fields if field.tuned]


def _is_member(study: Study, run: Run) -> bool:
    """Return whether a run is part of the ensemble.

    This step's candidates are kept out, or running them would change which points are the candidates.
    """
    return not (run.step == study.step and run.label.startswith("candidate"))


def on_trial(study: Study) -> list[str]:
    """Return the ids of this step's finished candidates, which test the method's predictions."""
    return [run.id for run in study.done if not _is_member(study, run)]


def _fewest_members(study: Study) -> int:
    return max(FEWEST_MEMBERS, len(study.space) + 3)


def _select(study: Study, options: Options) -> Selection:
    """Check that there are fields, a reference and enough members, and return the selection, yet to be computed."""
    study.need_runs(1, "Finding candidates")
    if not (fields := _fields(study, options)):
        raise InputError(
            "Candidates are told apart by their maps or series. Add a field or a series to session.yaml, "
            "and runs that have it."
        )
    reference = study.reference_position
    emulated = []
    for field in fields:
        if reference is None or not field.has[reference]:
            raise InputError(
                f"Candidates are judged against a reference run, and there is none with {field.name}. Give every "
                "parameter a default and make that run, or name a run under reference in session.yaml."
            )
        members = [i for i, run in enumerate(study.done) if field.has[i] and i != reference and _is_member(study, run)]
        if len(members) < _fewest_members(study):
            raise TooFewRuns(
                f"Candidates need at least {_fewest_members(study)} runs with {field.name} "
                f"besides the reference, and there are "
                f"{len(members)}. Design and launch more, or import some; "
                f"{10 * len(study.space)} would be a good number."
            )
        emulated.append(EmulatedField(study, options, field, members, reference))
    ensemble = replace(study, runs=tuple(run for run in study.runs if _is_member(study, run)), fields=())
    return Selection(study, ensemble, options, emulated)


def _ensemble_size(study: Study, options: Options, count: int | None) -> int:
    """Return how many of `count` runs go to the ensemble. If there are enough, some are left for the candidates."""
    if count is None:
        return 10 * len(study.space)
    if count <= _fewest_members(study) + options.count:
        return count
    return count - options.count


def propose(study: Study, options: Options, count: int | None) -> Design:
    """Return the candidates as runs; or first an ensemble or the reference run, if that is lacking."""
    is_too_thin = len(study.done) <= _fewest_members(study) or not fills_space(study)
    if is_too_thin and (study.fields or not study.done):
        ensemble = space_filling(study, _ensemble_size(study, options, count))
        return Design(ensemble, ["First an ensemble, from which to learn the error patterns."], True)
    if study.reference_position is None:
        reference = default_run(study, study.derived(by_relations))
        if reference:
            return Design(reference, ["First the reference run, which is needed even if it lies outside NROY."], True)
    selection = _select(study, options)
    runs = [Proposal(point, f"candidate {k + 1}") for k, point in enumerate(selection.candidates)]
    return Design(runs[:count], _shortage(selection))


def _shortage(selection: Selection) -> list[str]:
    """Return a warning if fewer points beat the reference than there are to be candidates."""
    if selection.qualifying >= selection.options.count:
        return []
    how_many = f"only {selection.qualifying}" if selection.qualifying else "none"
    points = len(selection.cloud)
    return [f"Warning: {how_many} of {points:,} points can be expected to beat the reference. These are the nearest."]


def _notes(selection: Selection) -> list[str]:
    notes = _shortage(selection)
    stated = [emulated.name for emulated in selection.fields if emulated.field.sd]
    if selection.options.ranking == "paper" and stated and len(selection.fields) > 1:
        notes.append(
            f"With ranking: paper, the tolerance and obs_error of {listing(stated)} do not weigh the fields against "
            "each other in the choice of candidates. Use weight for that."
        )
    for emulated in selection.fields:
        modes = emulated.beyond_reach()
        if modes:
            noun = "mode" if len(modes) == 1 else "modes"
            along = f"{noun} {listing(map(str, modes))}"
            notes.append(f"The observations of {emulated.name} lie beyond the ensemble's reach along {along}.")
        r2 = skill(emulated.bank[0])
        if r2 < POOR_R2:
            notes.append(f"Warning: poor emulator for {emulated.name} (R² {r2:.2f}). Add runs.")
    return Concern.EMULATOR.of_warnings(notes)


def _field_result(emulated: EmulatedField) -> dict[str, Any]:
    """Return one field's entry in the results: its modes, its emulator, and the split of each member's error."""
    parametric = emulated.parts.parametric(emulated.parts.basis.scores, emulated.modes)
    split = zip(emulated.members, parametric, emulated.parts.member_errors - parametric, strict=True)
    return {
        "modes": emulated.modes,
        "explained": emulated.parts.basis.explained[emulated.modes - 1],
        "parametric_share": parametric.mean() / emulated.parts.member_errors.mean(),
        "emulator": emulated.kind,
        "r2": skill(emulated.bank[0]),
        "beyond_reach": emulated.beyond_reach(),
        "errors": {
            emulated.study.done[position].id: {"parametric": within, "non_parametric": rest}
            for position, within, rest in split
        },
    }


def _outcomes(selection: Selection) -> list[dict[str, Any]]:
    """Return what was predicted of each candidate and what it achieved. Errors are ratios to the reference's."""
    names = [part.name for part in selection.parts]

    def ratios_by_part(losses: Floats) -> dict[str, float]:
        return dict(zip(names, (losses / selection.reference_losses).tolist(), strict=True))

    achieved = selection.achieved.sum(axis=0) / selection.reference_losses.sum()
    outcomes = []
    for c, (point, run) in enumerate(zip(selection.chosen, selection.runs, strict=True)):
        has_result = not np.isnan(achieved[c])
        outcome: dict[str, Any] = {
            "run": run.id if run else None,
            "predicted": float(selection.scores[point]),
            "chance": float(selection.chances[c]),
            "achieved": float(achieved[c]) if has_result else None,
            "predicted_by_field": ratios_by_part(selection.losses[:, point]),
            "achieved_by_field": ratios_by_part(selection.achieved[:, c]) if has_result else {},
        }
        if selection.options.ranking == "paper":
            outcome["parametric"] = float(selection.parametric_scores[point])
        outcomes.append(outcome)
    return outcomes


def _forecast(selection: Selection) -> Forecast:
    """Return the predicted outputs of the best candidate. Those that no part emulates are NaN."""
    outputs = np.full(selection.study.all_outputs.shape[1], np.nan)
    x = selection.inputs(selection.cloud[selection.chosen[[selection.best]]])
    for part in selection.parts:
        columns, values = part.outputs(part.bank[0].mean(x)[0])
        outputs[columns] = values
    return Forecast.of(selection.study, outputs)


def _headline(selection: Selection, outcomes: Sequence[Mapping[str, Any]], fraction: float) -> str:
    """Say how the candidates did; or, until one has been run, what `fraction` of the points beat the reference."""
    achieved = [outcome["achieved"] for outcome in outcomes if outcome["achieved"] is not None]
    if achieved:
        better = sum(score < 1 for score in achieved)
        return f"{better} of {count(len(achieved), 'candidate')} beat the reference"
    candidates = count(len(outcomes), "candidate")
    if not selection.qualifying:
        return f"{candidates}; none is expected to beat the reference"
    region = "NROY" if selection.within_nroy else "the space"
    return f"{candidates} from the {share(fraction)} of {region} that beats the reference"


def analyse(study: Study, options: Options) -> Analysis:
    """Choose the candidates, compare them with any runs of them, and recommend the best."""
    frozen = study.frozen_by("candidates")
    if frozen and frozen[-1].number == study.step - 1 and set(frozen[-1].runs) == set(study.position):
        # Until new runs come in, the candidates to show are the ones that were run.
        study = replace(study, frozen=study.frozen[:-1])
    selection = _select(study, options)
    outcomes = _outcomes(selection)
    notes = _notes(selection)
    fraction = selection.qualifying / len(selection.cloud)
    details = {
        "candidates": selection.candidates,
        "outcomes": outcomes,
        "fields": {emulated.name: partial(_field_result, emulated) for emulated in selection.fields},
        "near_optimal_fraction": fraction,
        "within_nroy": selection.within_nroy,
    }
    headline = _headline(selection, outcomes, fraction)
    # Among the outputs, the tiles of the fields come after the metrics.
    has_noise_on_tiles = any(k >= len(study.targets) for k in study.derived(given_noise)[0])
    ignores = {}
    if has_noise_on_tiles:
        ignores["noise"] = "Candidates work on the model's own grid, where the tiles in noise_covariance say nothing."
    unrun = not any(selection.runs)
    advice = "The candidates are in Result. Run them, to see what they achieve." if unrun else ""
    remark = f"These values are candidate {selection.best + 1}. The view called candidates has them all."
    return Analysis(
        recommended=selection.candidates[selection.best],
        best_run=ranked_runs(study)[0][0].id,
        details=details,
        headline=headline,
        notes=notes,
        views=candidate_views(selection, outcomes),
        advice=advice,
        wants_runs=unrun,
        ignores=ignores,
        claim=Claim(_forecast(selection), remarks=[remark]),
    )
