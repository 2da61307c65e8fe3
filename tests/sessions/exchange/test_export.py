"""Exports, pictures and the report."""

import json
import re

import f90nml
import pytest
import xarray as xr
import yaml
from support.commands import ask, refusal
from support.models import shell_session, table_session
from support.pilot import drive

from climtune.sessions import Session
from climtune.sessions.tuning.study import build_study


def test_the_recommendation_in_every_form(tmp_path):
    session = shell_session(tmp_path / "s")
    session.set({"parameters.c": {"default": 1e-5, "fixed": True}})
    recommended = session.auto(steps=1, runs=6)["recommended"]
    for name in ("p.yaml", "p.json", "p.nml", "run.sh"):
        ask("export", session.folder, tmp_path / name)
    assert (
        yaml.safe_load((tmp_path / "p.yaml").read_text())
        == json.loads((tmp_path / "p.json").read_text())
        == recommended
    )
    assert dict(f90nml.read(tmp_path / "p.nml")["tuning"]) == recommended
    assert f"-v a={recommended['a']!r} " in (tmp_path / "run.sh").read_text()
    assert "own files" in refusal("export", session.folder, session.folder / "session.yaml")
    assert "must end in" in refusal("export", session.folder, tmp_path / "p.doc")


@pytest.mark.slow
def test_the_ensemble_as_netcdf_opens_in_xarray_and_comes_back(globe, tmp_path):
    globe.export(tmp_path / "all.nc")
    field = build_study(globe.workspace)[0].field("rlut")
    with xr.open_dataset(tmp_path / "all.nc") as dataset:
        assert dataset.attrs["Conventions"].startswith("CF") and dataset.sizes["run"] == 16
        assert (
            float(dataset.rlut.sel(run="r0001", rlut_lat=-20, rlut_lon=270))
            == field.values[0, field.regions.index("6_14")]
        )
        assert float(dataset.diffusion.sel(run="r0001")) == 0.5 and dataset.rlut.units == "W m-2"

    first = table_session(
        tmp_path / "first", lambda p: {"net toa/x": p["a"]}, "ab", {"net toa/x": {"target": 1}}, runs=5
    )
    first.export(tmp_path / "first.nc")
    (tmp_path / "first/journal.jsonl").rename(tmp_path / "old")
    Session(first.folder).import_runs(tmp_path / "first.nc")
    assert [list(run["metrics"].values()) for run in first.status()["runs"]] == [
        [run["parameters"]["a"]] for run in first.status()["runs"]
    ]


@pytest.mark.slow
def test_the_report_is_one_file_with_every_part(globe, tmp_path):
    globe.set({"fields.rlut": None, "fields.tas": None, "metrics": None})
    ask("report", globe.folder, tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text()
    assert set(re.findall(r'(?:src|href)="(.)', html)) == {"d", "#"} and html.count("data:image/png") > 20
    for words in ("What tuning can fix", "Three dots", "Taylor diagram", "scikit-learn", "seed: 1", "synthetic"):
        assert words in html
    assert repr(globe.analyse()["recommended"]["anvil"]) in html


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_one_key_saves_the_plot_on_screen(globe, ending, start):
    async def save(app):
        await app.press("5", then="bias, predicted")
        await app.press("s", "end", *["backspace"] * 3, *ending, "enter", then="Wrote")

    drive(globe.folder, save)
    assert (globe.folder / f"predicted-rsnt.{ending}").read_bytes().startswith(start)
