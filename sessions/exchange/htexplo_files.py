"""Writes a session as htexplo's files. The ordinary table readers take them back in."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.study import Study
from climtune.sessions.disk.files import write_text

HTEXPLO_FILES = ("param", "Params.asc", "Metrics.csv", "metrics_REF.csv")


def _rows(rows: Iterable[Any], **dialect: Any) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def write_htexplo(study: Study, folder: Path) -> None:
    """Write `HTEXPLO_FILES` into the folder: the ranges, the design, the runs' metrics and the targets."""
    space = study.space
    targets = [target for target in study.targets if target.value is not None]
    for switch in study.inputs.switches.values():
        raise InputError(f'htexplo cannot take a switch, as "{switch.name}" is. Export as csv instead.')
    if spaced := [name for name in space.names if len(name.split()) > 1]:
        raise InputError(f'htexplo cannot take a parameter named "{spaced[0]}", with a blank in it. Rename it.')
    for target in targets:
        if target.span:
            raise InputError(f'htexplo cannot take a range, as "{target.name}" has. Give it one value and a tolerance.')
    names = [target.name for target in targets]
    ranges = [[p.name, p.low, p.high, p.centre, "log" if p.log else "linear"] for p in space.parameters]
    runs = [run for run in study.runs if run.status in ("done", "pending")]
    design: list[list[Any]] = [["t_IDs", *space.names]]
    for run in runs:
        design.append([run.id, *(run.parameters[name] for name in space.names)])
    metrics: list[list[Any]] = [["SIM", *names]]
    for run in study.done:
        metrics.append([run.id, *(run.metrics.get(name, "NA") for name in names)])
    reference = [["TYPE", *names], ["MEAN", *(t.value for t in targets)], ["VAR", *(t.sd**2 for t in targets)]]
    texts = [
        _rows(ranges, delimiter=" "),
        _rows(design, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC),
        _rows(metrics),
        _rows(reference),
    ]
    for name, text in zip(HTEXPLO_FILES, texts, strict=True):
        write_text(folder / name, text)
