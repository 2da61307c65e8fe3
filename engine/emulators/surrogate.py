"""The emulator's outputs by name, as waves, views and `predict` ask for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number
from climtune.engine.emulators.bank import Bank, Kinds, each_kind
from climtune.engine.emulators.components import field_components, owner
from climtune.engine.emulators.emulator import fit_emulator, possible_ranges, remembered_bank, varies, within
from climtune.engine.emulators.pooling import training_data
from climtune.engine.emulators.validation import Validation
from climtune.engine.notes import Concern
from climtune.engine.space import Space
from climtune.engine.study import Study

# A metric with fewer runs than this is not offered by name, since its skill cannot be judged.
FEWEST_RUNS_TO_VALIDATE = 4
# A cross-validated R² below this draws a warning.
POOR_R2 = 0.5


@dataclass(frozen=True)
class Surrogate:
    """A validated bank whose outputs have `names`, over the unit cube of `space`. `runs` are the ids of its runs."""

    space: Space
    names: Sequence[str]
    bank: Bank
    key: str
    runs: Sequence[str] = ()
    notes: Sequence[str] = ()
    # Where the runs of the validation lie, while that is at hand.
    unit: Floats | None = None

    @property
    def validation(self) -> Validation:
        return self.bank.checked

    @cached_property
    def column(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    def skill(self) -> dict[str, dict[str, float]]:
        validation = self.validation
        return {
            name: {
                "r2": float(validation.r2[k]),
                "coverage": float(validation.coverage[k]),
                "inflation": float(validation.inflation[k]),
            }
            for name, k in self.column.items()
        }

    def warnings(self) -> list[str]:
        notes = list(self.notes)
        r2 = self.validation.r2
        poor = [f"{name} (R² {r2[k]:.2f})" for name, k in self.column.items() if not r2[k] >= POOR_R2]
        if poor:
            notes.append(
                f"Warning: poor emulator for {listing(poor)}. Add runs, or check that the parameters "
                "really reach the model and that the runs are long enough."
            )
        inflation = self.validation.inflation
        wide = [f"{name} ×{number(inflation[k], 2)}" for name, k in self.column.items() if inflation[k] > 1.5]
        if wide:
            notes.append(f"Overconfident in validation, so the intervals were widened: {listing(wide)}.")
        return Concern.EMULATOR.of_warnings(notes)


def _without_components(study: Study) -> Study:
    return replace(study, targets=tuple(t for t in study.targets if owner(t.name, study) == t.name))


def _from_emulator(study: Study, names: Sequence[str], rows: Ints, folds: Floats | None) -> tuple[Bank, str]:
    """Take metrics, and components of fields, from the one emulator."""
    plain = study.derived(_without_components)
    emulator = fit_emulator(plain, rows, folds)
    weights = np.zeros((len(emulator.offset), len(names)))
    offset = np.zeros(len(names))
    for k, name in enumerate(names):
        if name in plain.column:
            weights[plain.column[name], k] = 1
        else:
            field = study.field(owner(name, study))
            basis = field_components(study, field)
            loadings = basis.weights * basis.patterns[int(name.rpartition("PC")[2]) - 1]
            weights[plain.field_columns[field.name], k] = loadings
            offset[k] = -basis.mean @ loadings
    key = digest(emulator.key, weights, offset)
    return study.memo.get("named", key, lambda: emulator.combined(weights, offset), keep=20), key


def emulate(
    study: Study,
    names: Sequence[str],
    kind: Kinds = "gp",
    rows: Ints | None = None,
    folds: Floats | None = None,
) -> Surrogate:
    """Emulate the named metrics from the finished runs at `rows`. Those that cannot be are named in the notes.

    Metrics of the default kind come from the study's one emulator. Another kind is fitted to its own metrics.
    """
    study.need_runs(FEWEST_RUNS_TO_VALIDATE, "An emulator")
    rows = np.arange(len(study.done)) if rows is None else rows
    data = training_data(study, rows)
    columns = np.array([study.column[name] for name in names], dtype=int)
    values = data.y[: data.runs, columns]
    scarce = np.isfinite(values).sum(axis=0) < FEWEST_RUNS_TO_VALIDATE
    constant = ~scarce & ~varies(values)
    notes = [
        Concern.COMPARISON.of(f"No emulator for {listing(np.array(names)[mask].tolist())}: {why}.")
        for mask, why in [(scarce, "missing from all or nearly all runs"), (constant, "the same in every run")]
        if mask.any()
    ]
    kinds = np.array(each_kind(kind, len(names)))
    usable = ~scarce & ~constant
    if not usable.any():
        raise WorkError(" ".join(["There is no metric to emulate.", *notes, "Check metrics in session.yaml."]))

    default = np.flatnonzero(usable & (kinds == "gp"))
    named = np.flatnonzero(usable & (kinds != "gp"))
    parts = []
    if len(default):
        parts.append(_from_emulator(study, [names[k] for k in default.tolist()], rows, folds))
    if len(named):
        named_data = replace(
            data, x=data.x[: data.runs], y=values[:, named], noise=data.noise[columns[named]], fidelities=None
        )
        bank, key = remembered_bank(study.memo, kinds[named].tolist(), named_data, None if study.borrowed else folds)
        limits = study.derived(possible_ranges)[columns[named]]
        parts.append((within(bank, limits), digest(key, limits)))
    banks, keys = zip(*parts, strict=True)
    order = np.argsort(np.append(default, named)).tolist()
    bank = Bank.side_by_side(banks).select(order) if len(banks) > 1 else banks[0]
    kept = [names[k] for k in np.flatnonzero(usable).tolist()]
    ids = [study.done[i].id for i in rows]
    return Surrogate(study.inputs, kept, bank, digest(keys, order), ids, notes, data.x[: data.runs])


def emulate_metrics(study: Study, kind: str = "gp") -> Surrogate:
    """Emulate every scalar metric, from every finished run."""
    return emulate(study, [target.name for target in study.targets], kind)
