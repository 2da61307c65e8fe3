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
    """Each metric's miss, and each field's RMSE."""
    values = study.derived(fit_emulator).mean(study.space.mapping_to(study.inputs)(point[None]))[0]
    found = {t.label: float(t.miss(values[k])) for k, t in enumerate(study.targets) if t.value is not None}
    return found | {f"{f.name} RMSE": float(f.rmse(values[study.field_columns[f.name]])) for f in study.fields}


def _page(study: Study, name: str) -> Page:
    [before] = [other.study for other in study.related if other.name == name]
    found = study.derived(answer)
    old = before.derived(answer).point
    new = found.point
    columns = _errors(before, old), _errors(study, old), _errors(study, new)
    rows = [[key, *(number(column.get(key), 3) for column in columns)] for key in columns[1]]
    best, worst, *held = found.emulated(np.vstack([new, old, np.where(np.eye(len(new), dtype=bool), old, new)]))
    shares = np.clip((np.array(held) - best) / max(worst - best, 1e-300), 0, 1)
    moves = [
        [p.name, *(number(p.legal(float(p.from_unit(at[j]))), 3) for at in (old, new)), f"{shares[j]:.0%}"]
        for j, p in sorted(enumerate(study.space.parameters), key=lambda pair: -shares[pair[0]])
    ]
    return Page(
        [
            Table.of(f"Errors since {name}", ["target", name, "now", "retuned"], rows),
            Table.of("What wins it back", ["parameter", "was best", "now", "of the gain"], moves),
        ]
    )


def change_views(study: Study) -> list[View]:
    names = [other.name for other in study.related[::-1] if other.earlier and "/" not in other.name]
    return [View("result", "change", HELP, lambda name: _page(study, name), names)] * bool(names)
