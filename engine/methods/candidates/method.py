"""The candidates method's two functions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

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

FEWEST_MEMBERS = 10


def _fields(study: Study, options: Options) -> list[Field]:
    return [field for field in study.fields if (field.name in options.fields if options.fields else field.tuned)]


def _is_member(study: Study, run: Run) -> bool:
    """This step's candidates are kept out of the ensemble, or running them would change them."""
    return not (run.step == study.step and run.label.startswith("candidate"))


def on_trial(study: Study) -> list[str]:
    return [run.id for run in study.done if not _is_member(study, run)]


def _fewest(study: Study) -> int:
    return max(FEWEST_MEMBERS, len(study.space) + 3)


def _select(study: Study, options: Options) -> Selection:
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
        if len(members) < _fewest(study):
            raise TooFewRuns(
                f"Candidates need at least {_fewest(study)} runs with {field.name} "
                f"besides the reference, and there are "
                f"{len(members)}. Design and launch more, or import some; "
                f"{10 * len(study.space)} would be a good number."
            )
        emulated.append(EmulatedField(study, options, field, members, reference))
    ensemble = replace(study, runs=tuple(run for run in study.runs if _is_member(study, run)), fields=())
    return Selection(study, ensemble, options, emulated)


def propose(study: Study, options: Options, count: int | None) -> Design:
    """A pool too thin to choose from is filled first."""
    thin = len(study.done) <= _fewest(study) or not fills_space(study)
    if thin and (study.fields or not study.done):
        wanted = (
            10 * len(study.space)
            if count is None
            else count
            if count <= _fewest(study) + options.count
            else count - options.count
        )
        return Design(
            space_filling(study, wanted), ["First an ensemble, from which to learn the error patterns."], True
        )
    if study.reference_position is None and (reference := default_run(study, study.derived(by_relations))):
        return Design(reference, ["First the reference run, which is needed even if it lies outside NROY."], True)
    selection = _select(study, options)
    runs = [Proposal(point, f"candidate {k + 1}") for k, point in enumerate(selection.candidates)]
    return Design(runs[:count], _shortage(selection))


def _shortage(s: Selection) -> list[str]:
    if s.qualifying >= s.options.count:
        return []
    found = f"only {s.qualifying}" if s.qualifying else "none"
    return [
        f"Warning: {found} of {len(s.cloud):,} points can be expected to beat the reference. These are the nearest."
    ]


def _notes(s: Selection) -> list[str]:
    notes = _shortage(s)
    stated = [f.name for f in s.fields if f.field.sd]
    if s.options.ranking == "paper" and stated and len(s.fields) > 1:
        notes.append(
            f"With ranking: paper, the tolerance and obs_error of {listing(stated)} do not weigh the fields against "
            "each other in the choice of candidates. Use weight for that."
        )
    for f in s.fields:
        if modes := f.beyond_reach():
            along = f"{'mode' if len(modes) == 1 else 'modes'} {listing(map(str, modes))}"
            notes.append(f"The observations of {f.field.name} lie beyond the ensemble's reach along {along}.")
        if (r2 := skill(f.bank[0])) < POOR_R2:
            notes.append(f"Warning: poor emulator for {f.field.name} (R² {r2:.2f}). Add runs.")
    return Concern.EMULATOR.of_warnings(notes)


def _field_result(f: EmulatedField) -> dict[str, Any]:
    parametric = f.parts.parametric(f.parts.basis.scores, f.modes)
    split = zip(f.members, parametric, f.parts.member_errors - parametric, strict=True)
    return {
        "modes": f.modes,
        "explained": f.parts.basis.explained[f.modes - 1],
        "parametric_share": parametric.mean() / f.parts.member_errors.mean(),
        "emulator": f.kind,
        "r2": skill(f.bank[0]),
        "beyond_reach": f.beyond_reach(),
        "errors": {f.study.done[i].id: {"parametric": p, "non_parametric": rest} for i, p, rest in split},
    }


def _outcomes(s: Selection) -> list[dict[str, Any]]:
    """Errors are ratios to the reference's."""
    names = [part.name for part in s.parts]
    achieved = s.achieved.sum(axis=0) / s.reference_losses.sum()
    outcomes: list[dict[str, Any]] = [
        {
            "run": run and run.id,
            "predicted": float(s.scores[point]),
            "chance": float(s.chances[c]),
            "achieved": None if np.isnan(achieved[c]) else float(achieved[c]),
            "predicted_by_field": dict(zip(names, (s.losses[:, point] / s.reference_losses).tolist(), strict=True)),
            "achieved_by_field": {}
            if np.isnan(achieved[c])
            else dict(zip(names, (s.achieved[:, c] / s.reference_losses).tolist(), strict=True)),
        }
        for c, (point, run) in enumerate(zip(s.chosen, s.runs, strict=True))
    ]
    if s.options.ranking == "paper":
        for outcome, point in zip(outcomes, s.chosen, strict=True):
            outcome["parametric"] = float(s.parametric_scores[point])
    return outcomes


def _forecast(s: Selection) -> Forecast:
    """Of the best candidate."""
    outputs = np.full(s.study.all_outputs.shape[1], np.nan)
    x = s.inputs(s.cloud[s.chosen[[s.best]]])
    for part in s.parts:
        columns, values = part.outputs(part.bank[0].mean(x)[0])
        outputs[columns] = values
    return Forecast.of(s.study, outputs)


def _made(outcomes: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [outcome for outcome in outcomes if outcome["achieved"] is not None]


def analyse(study: Study, options: Options) -> Analysis:
    frozen = study.frozen_by("candidates")
    if frozen and frozen[-1].number == study.step - 1 and set(frozen[-1].runs) == set(study.position):
        # Until new runs come in, the candidates to show are the ones that were run.
        study = replace(study, frozen=study.frozen[:-1])
    s = _select(study, options)
    outcomes = _outcomes(s)
    notes = _notes(s)
    made = _made(outcomes)
    fraction = s.qualifying / len(s.cloud)
    details = {
        "candidates": s.candidates,
        "outcomes": outcomes,
        "fields": {f.field.name: partial(_field_result, f) for f in s.fields},
        "near_optimal_fraction": fraction,
        "within_nroy": s.within_nroy,
    }
    headline = (
        f"{count(len(outcomes), 'candidate')} from the {share(fraction)} of "
        f"{'NROY' if s.within_nroy else 'the space'} that beats the reference"
    )
    if not s.qualifying:
        headline = f"{count(len(outcomes), 'candidate')}; none is expected to beat the reference"
    if made:
        headline = (
            f"{sum(outcome['achieved'] < 1 for outcome in made)} of {count(len(made), 'candidate')} beat the reference"
        )
    tiles = any(k >= len(study.targets) for k in study.derived(given_noise)[0])
    ignores = (
        {"noise": "Candidates work on the model's own grid, where the tiles in noise_covariance say nothing."}
        if tiles
        else {}
    )
    unrun = not any(s.runs)
    advice = "The candidates are in Result. Run them, to see what they achieve." * unrun
    remark = f"These values are candidate {s.best + 1}. The view called candidates has them all."
    return Analysis(
        recommended=s.candidates[s.best],
        best_run=ranked_runs(study)[0][0].id,
        details=details,
        headline=headline,
        notes=notes,
        views=candidate_views(s, outcomes),
        advice=advice,
        wants_runs=unrun,
        ignores=ignores,
        claim=Claim(_forecast(s), remarks=[remark]),
    )
