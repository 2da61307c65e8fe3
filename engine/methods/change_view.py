"""What a change of the model did to each bias, and which parameters can win it back."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import number
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.objective.inference.answer import answer
from climtune.engine.study import Study
from climtune.engine.views.figures import Page, Table, View

HELP = (
    "Each error at the values that were best before the model changed, in the earlier model and in today's; and then "
    "at the values that are now best. All are emulated. Beside each parameter is how much of the gain from retuning "
    "would be lost if it alone kept its earlier value."
)


def _errors(study: Study, point: Floats) -> dict[str, float]:
    """Return each metric's emulated miss and each field's emulated RMSE, at a point of the unit cube."""
    inputs = study.space.mapping_to(study.inputs)(point[None])
    values = study.derived(fit_emulator).mean(inputs)[0]
    errors = {}
    for k, target in enumerate(study.targets):
        if target.value is not None:
            errors[target.label] = float(target.miss(values[k]))
    for field in study.fields:
        errors[f"{field.name} RMSE"] = float(field.rmse(values[study.field_columns[field.name]]))
    return errors


def _page(study: Study, name: str) -> Page:
    """Compare today's model and its answer with those of the earlier model that has this name."""
    [before] = [other.study for other in study.related if other.name == name]
    retuned = study.derived(answer)
    old = before.derived(answer).point
    new = retuned.point
    columns = _errors(before, old), _errors(study, old), _errors(study, new)
    rows = [[key, *(number(column.get(key), 3) for column in columns)] for key in columns[1]]
    # Row j is the new answer with parameter j alone put back to its old value.
    one_reverted = np.where(np.eye(len(new), dtype=bool), old, new)
    new_loss, old_loss, *reverted_losses = retuned.emulated(np.vstack([new, old, one_reverted]))
    gain = max(old_loss - new_loss, 1e-300)
    shares = np.clip((np.array(reverted_losses) - new_loss) / gain, 0, 1)
    moves = []
    for j, parameter in sorted(enumerate(study.space.parameters), key=lambda pair: -shares[pair[0]]):
        values = [parameter.legal(float(parameter.from_unit(point[j]))) for point in (old, new)]
        moves.append([parameter.name, *(number(value, 3) for value in values), f"{shares[j]:.0%}"])
    return Page(
        [
            Table.of(f"Errors since {name}", ["target", name, "now", "retuned"], rows),
            Table.of("What wins it back", ["parameter", "was best", "now", "of the gain"], moves),
        ]
    )


def change_views(study: Study) -> list[View]:
    """Return the view that compares the model with its earlier versions, if it has any."""
    names = [other.name for other in study.related[::-1] if other.earlier and "/" not in other.name]
    return [View("result", "change", HELP, lambda name: _page(study, name), names)] if names else []
