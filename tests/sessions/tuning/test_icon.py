"""History matching on the ICON-A ensembles of Bonnet et al. (2025)."""

import csv

import numpy as np
from support.pilot import drive

from climtune.engine.objective.waves import frozen_waves, level_in_all
from climtune.sessions.tuning.study import build_study


def test_a_first_wave_in_the_app_leads_to_the_papers_pick(icon, data):
    async def first_wave(app):
        await app.expect("NROY")
        await app.press("a", then="Step 1 is frozen")
        await app.press("D", "3", "0", "enter", then="Planned 30 runs")

    drive(icon.folder, first_wave)
    assert 0.01 < icon.analyse()["nroy_fraction"] < 0.2

    study = build_study(icon.workspace)[0]
    pick = next(csv.DictReader((data / "icon/ppe2.csv").read_text().splitlines()))
    planned = [run.parameters for run in study.runs if run.status == "pending"]
    unit = study.space.unit([{name: float(pick[name]) for name in study.space.names}, *planned])
    assert pick["run"] == "ppe2_00" and len(np.unique(unit, axis=0)) == 31
    assert (level_in_all(frozen_waves(study), study.space, unit) <= 1.001).all()

    total = icon.sensitivity()["total"]
    assert [max(total[name], key=total[name].get) for name in ("clt", "prw")] == ["crt", "pr0"]
    icon.import_runs(data / "icon/ppe2.csv")
    assert icon.analyse()["best_run"] == "ppe2_00"
