"""No kept value or cached result outlives what it came from. All the data here are synthetic."""

import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from support.models import shell_session, write_session, write_table
from support.netcdf import NOLEAP

from climtune.engine.base.errors import ClimtuneError, WorkError
from climtune.sessions import Session
from climtune.sessions.netcdf import tally
from climtune.sessions.tuning.study import build_study

LAT = np.array([-67.5, -22.5, 22.5, 67.5])
LON = np.array([45.0, 135, 225, 315])
PLACES = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": ("lon", LON, {"units": "degrees_east"})}
DAYS = np.tile(NOLEAP, 2).astype(float)
MONTH = np.arange(24)[:, None, None]
AREA = np.diff(np.sin(np.radians([-90, -45, 0, 45, 90])))[:, None] * np.ones(4)
READ = {"file": "out*.nc", "variable": "v", "obs": "obs.nc", "tolerance": 0.3}


def model(a, b):
    """Two years of monthly maps, shape (24, 4, 4)."""
    lat = np.radians(LAT)[:, None]
    season = (3 + 2 * b) * np.cos(MONTH * np.pi / 6) * np.sin(lat)
    return 260 + 20 * np.cos(lat) + 5 * a + 4 * b * b * np.sin(np.radians(LON)) + season + 0.05 * a * MONTH


def dated(values, months=slice(None)):
    ends = np.cumsum(DAYS)
    axis = {"units": "days since 2001-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    variables = {
        "v": (("time", "lat", "lon"), values, {"units": "K"}),
        "time_bnds": (("time", "two"), np.column_stack([ends - DAYS, ends])),
    }
    return xr.Dataset(variables, {**PLACES, "time": ("time", ends - DAYS / 2, axis)}).isel(time=months)


def put(path, content, how="in place"):
    """Writes a dataset or a text. `how` may say to move it into place, and to keep the old file's mtime."""
    path.parent.mkdir(parents=True, exist_ok=True)
    data = content.encode() if isinstance(content, str) else bytes(content.to_netcdf(engine="scipy"))
    before = path.stat() if path.exists() else None
    target = path.with_name("new") if "moved" in how else path
    target.write_bytes(data)
    if before and "same mtime" in how:
        os.utime(target, ns=(before.st_atime_ns, before.st_mtime_ns))
    target.replace(path)


def import_rows(session, rows):
    for configuration in sorted({row["configuration"] for row in rows}):
        for state in ("done", "failed"):
            chosen = [row for row in rows if (row["state"], row["configuration"]) == (state, configuration)]
            if chosen:
                columns = [{key: row[key] for key in ("run", "state", "a", "b")} for row in chosen]
                table = write_table(session.folder / "table.csv", columns)
                outputs = "scratch/{run}" if state == "done" else None
                session.import_runs(table, outputs=outputs, configuration=configuration)


def new_session(folder, **settings):
    parameters = {name: {"min": 0, "max": 1, "default": 0.5} for name in "ab"}
    session = write_session(folder, method="refine", parameters=parameters, **settings)
    put(folder / "obs.nc", dated(model(0.6, 0.4)))
    return session


def assert_same(ours, theirs, where):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys(), where
        for key in ours:
            assert_same(ours[key], theirs[key], f"{where}.{key}")
    elif isinstance(ours, list):
        assert len(ours) == len(theirs), (where, ours, theirs)
        for k, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{where}[{k}]")
    elif isinstance(ours, float):
        assert ours == pytest.approx(theirs, rel=1e-7, abs=1e-9), where
    else:
        assert ours == theirs, where


def outcome(session, command):
    try:
        return session.predict(session.folder / "points.csv") if command == "predict" else getattr(session, command)()
    except ClimtuneError as error:
        return str(error).replace(str(session.folder), "")


class Meddler:
    """Edits a session's settings and files at random."""

    CHOICES = (
        ("fields.map.tiles", ([90, 180], [45, 180], [90, 90])),
        ("fields.map.region", (None, "basin", {"lat": [-45, 90]})),
        ("fields.map.season", (None, "JJA")),
        ("fields.map.tolerance", (0, 0.3, 1)),
        ("fields.map.region_weights", (None, {"1_1": 3})),
        ("metrics.mean.period", (None, [2001, 2001], [2002, 2002])),
        ("metrics.mean.units", (None, "degC")),
        ("metrics.mean.obs", ("obs.nc", {"file": "obs.nc", "offset": 0.5}, ["obs.nc", "other.nc"])),
        ("metrics.basin.time", (None, "max", "std")),
        ("metrics.cost.target", (0.7, 1.1, [0.6, 0.9])),
        ("regions.basin.lat", (None, [-45, 90])),
        ("series.line.every", ("3 months", "6 months", "cycle")),
        ("series.line.region", ({"lat": [0, 90]}, "basin")),
        ("series.line.units", (None, "degC")),
        ("covariance", (None, "errors.csv")),
        ("noise_covariance", (None, "noise.csv")),
        ("prior_covariance", (None, "prior.csv")),
    )
    WAYS = ("in place", "moved", "in place, same mtime", "moved, same mtime")

    def __init__(self, folder, seed):
        self.rng = np.random.default_rng(seed)
        self.folder = folder
        self.imports = []
        self.session = new_session(
            folder,
            regions={"basin": {"mask": {"file": "mask.nc", "variable": "basin"}}},
            metrics={
                "mean": READ,
                "basin": READ | {"region": "basin"},
                "cells": {"file": "cells.nc", "variable": "v", "grid": "grid.nc", "target": 2, "tolerance": 0.2},
                "cost": {"target": 0.9, "tolerance": 0.1},
            },
            fields={"map": READ | {"tiles": [90, 180]}},
            series={"line": READ | {"every": "3 months", "region": {"lat": [0, 90]}}},
            configurations={"short": {"cost": 0.1}},
            covariance="errors.csv",
        )
        put(folder / "points.csv", "a,b\n0.3,0.4\n0.8,0.1\n")
        for edit in (self.observations, self.mask, self.grid, self.tables):
            edit()
        self.add(6, "done")

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def put(self, name, content):
        put(self.folder / name, content, self.pick(self.WAYS))

    def observations(self):
        for name in ("obs.nc", "other.nc"):
            holes = self.rng.random(self.pick([(1, 4, 4), (24, 4, 4)])) < self.pick([0, 0.15])
            self.put(name, dated(np.where(holes, np.nan, model(*self.rng.uniform(0.2, 0.8, 2)))))

    def mask(self):
        self.put("mask.nc", xr.Dataset({"basin": (("lat", "lon"), 1.0 * (self.rng.random((4, 4)) < 0.7))}, PLACES))

    def grid(self):
        area = ("cell", self.rng.uniform(1, 3, 4), {"standard_name": "cell_area", "units": "m2"})
        places = {name: ("cell", values, attributes) for name, (_, values, attributes) in PLACES.items()}
        self.put("grid.nc", xr.Dataset({"area": area, **places}))

    def tables(self):
        for name, x, y, size in (
            ("errors", "cells", "cost", 0.1),
            ("noise", "cells", "cost", 1e-3),
            ("prior", *"ab", 1),
        ):
            first, second = size * self.rng.uniform(0.1, 1, 2)
            self.put(f"{name}.csv", f",{x},{y}\n{x},{first:.6f},{size / 20:.6f}\n{y},{size / 20:.6f},{second:.6f}\n")

    def write_output(self, row):
        a, b = self.rng.normal([row["a"], row["b"]], 0.02)
        self.put(f"scratch/{row['run']}/out.nc", dated(model(a, b)))
        self.put(f"scratch/{row['run']}/cells.nc", xr.Dataset({"v": ("cell", a * np.arange(4.0) + 2 * b)}))
        self.put(f"scratch/{row['run']}/metrics.json", f'{{"cost": {a + b * b:.6f}}}')

    def add(self, count, state, configuration="main"):
        rows = []
        for k in range(count):
            a, b = self.rng.uniform([0.85 if state == "failed" else 0, 0], 1).tolist()
            rows.append({"run": f"m{len(self.imports)}-{k}", "state": state, "a": a, "b": b})
            rows[-1]["configuration"] = configuration
            if state == "done":
                self.write_output(rows[-1])
        self.imports.append(rows)
        import_rows(self.session, rows)

    def output(self):
        self.write_output(self.pick([row for rows in self.imports for row in rows if row["state"] == "done"]))

    def new_runs(self):
        self.add(1, "done", self.pick(["main", "main", "short"]))

    def crashes(self):
        self.add(4, "failed")

    def settings(self):
        for _ in range(2):
            key, options = self.pick(self.CHOICES)
            self.session.set({key: self.pick(options)})

    def edit(self):
        files = (self.observations, self.mask, self.grid, self.tables, self.output)
        edit = self.pick([*files, self.new_runs, self.crashes, *[self.settings] * 4])
        edit()
        return edit.__name__

    def fresh(self, folder):
        """A session of the same files, with nothing kept and nothing cached."""
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns("cache", "reduced", "journal.jsonl"))
        session = Session(folder)
        for rows in self.imports:
            import_rows(session, rows)
        return session


def meddle(tmp_path, seed, rounds, extras):
    meddler = Meddler(tmp_path / "used/session", seed)
    for command in ("analyse", *extras):
        assert isinstance(outcome(meddler.session, command), dict)
    for turn in range(rounds):
        edits = [meddler.edit() for _ in range(meddler.rng.integers(1, 4))]
        fresh = meddler.fresh(tmp_path / f"fresh{turn}/session")
        # Only status saves what it reads, so the order matters, and so does leaving it out.
        commands = meddler.pick([["status", "analyse"], ["analyse", "status"], ["analyse"]])
        for command in [*commands, meddler.pick(extras)]:
            used = meddler.pick([meddler.session, meddler.session, Session(meddler.folder)])
            assert_same(outcome(used, command), outcome(fresh, command), f"turn {turn}, after {edits}: {command}")


@pytest.mark.slow
def test_a_session_that_is_edited_at_random_gives_what_a_fresh_one_does(tmp_path):
    meddle(tmp_path, 0, 4, ["predict"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_session_that_is_edited_for_longer_gives_what_a_fresh_one_does(tmp_path, seed):
    meddle(tmp_path, seed, 12, ["predict", "sensitivity", "verify"])


POINTS = [(0.1, 0.8), (0.3, 0.2), (0.5, 0.5), (0.7, 0.9), (0.9, 0.35)]
STEADY_HOLES = (LAT[:, None] > 60) | (LON > 300)
WINTER_HOLES = (LAT[:, None] > 0) & (MONTH % 12 < 3) & (LON < 200)


def with_runs(folder, points=POINTS[:3]):
    """Each run's output is in two files, one for each year."""
    session = new_session(
        folder,
        metrics={"mean": READ},
        fields={"map": READ | {"tiles": [180, 360]}},
        series={"line": READ | {"every": "1 month"}},
    )
    rows = []
    for k, (a, b) in enumerate(points):
        rows.append({"run": f"m{k}", "state": "done", "a": a, "b": b, "configuration": "main"})
        for year in range(2):
            put(folder / f"scratch/m{k}/out{year}.nc", dated(model(a, b), slice(12 * year, 12 * year + 12)))
    import_rows(session, rows)
    return session


def values(session):
    study = build_study(Session(session.folder).workspace)[0]
    return {"mean": study.outputs[:, 0], "map": study.field("map").values[:, 0], "line": study.field("line").values}


def stale(session):
    return " ".join(warning for warning in Session(session.folder).status()["warnings"] if "stale" in warning)


def assert_values(session, expected):
    for name, found in values(session).items():
        assert found == pytest.approx(expected[name], abs=1e-6), name


def keep_little(monkeypatch, months=False):
    monkeypatch.setattr(tally, "MOST_RECORD_VALUES", 0)
    if not months:
        monkeypatch.setattr(tally, "MOST_MONTH_VALUES", 0)


@pytest.mark.parametrize("holes", [STEADY_HOLES, WINTER_HOLES], ids=["steady", "by month"])
def test_purged_runs_are_matched_with_new_observations_that_have_another_mask(tmp_path, holes):
    session = with_runs(tmp_path / "session")
    whole = with_runs(tmp_path / "whole")
    shutil.rmtree(session.folder / "scratch")
    for each in (session, whole):
        put(each.folder / "obs.nc", dated(np.where(holes, np.nan, model(0.2, 0.4))))
    weights = np.where(holes, 0, AREA) * np.ones((24, 1, 1))
    line = [np.average(model(*point), (1, 2), weights) for point in POINTS[:3]]
    assert values(session)["line"] == pytest.approx(np.array(line), abs=1e-6)
    assert_values(session, values(whole))
    assert not stale(session)
    assert_values(session, values(whole))


@pytest.mark.parametrize("holes", [WINTER_HOLES, WINTER_HOLES & (MONTH < 12)], ids=["every year", "one year"])
def test_monthly_means_are_enough_for_a_mean_but_not_a_series_under_a_changing_mask(tmp_path, monkeypatch, holes):
    whole = with_runs(tmp_path / "whole")
    put(whole.folder / "obs.nc", dated(np.where(holes, np.nan, model(0.2, 0.4))))
    right = values(whole)
    keep_little(monkeypatch, months=True)
    session = with_runs(tmp_path / "session")
    old = values(session)
    shutil.rmtree(session.folder / "scratch")
    shutil.copy(whole.folder / "obs.nc", session.folder)
    assert stale(session).startswith("Warning: the series line is stale in m0, m1 and m2")
    assert_values(session, right | {"line": old["line"]})


def test_where_too_little_was_kept_the_old_values_count_and_are_named_as_stale(tmp_path, monkeypatch):
    keep_little(monkeypatch)
    session = with_runs(tmp_path / "session")
    old = values(session)
    shutil.rmtree(session.folder / "scratch")
    put(session.folder / "obs.nc", dated(np.where(WINTER_HOLES, np.nan, model(0.2, 0.4))))
    warning = stale(session)
    assert all(name in warning for name in ("metric mean", "field map", "series line"))
    assert_values(session, old)

    put(session.folder / "obs.nc", dated(model(0.6, 0.4)))
    assert not stale(session)
    assert_values(session, old)


@pytest.mark.parametrize("holes", [False, STEADY_HOLES, WINTER_HOLES], ids=["none", "steady", "by month"])
def test_nothing_is_called_stale_while_the_sampling_is_the_same(tmp_path, monkeypatch, holes):
    keep_little(monkeypatch)
    session = with_runs(tmp_path / "session")
    put(session.folder / "obs.nc", dated(np.where(holes, np.nan, model(0.6, 0.4))))
    assert not stale(session)
    old = values(session)
    shutil.rmtree(session.folder / "scratch")
    assert not stale(session)
    copy = Session(shutil.copytree(session.folder, tmp_path / "copy", copy_function=shutil.copy))
    assert not stale(copy)
    target = build_study(copy.workspace)[0].targets[0].value

    put(copy.folder / "obs.nc", dated(np.where(holes, np.nan, model(0.6, 0.4) + 1)))
    assert not stale(copy)
    assert_values(copy, old)
    assert build_study(copy.workspace)[0].targets[0].value == pytest.approx(target + 1)


def test_a_partly_purged_run_keeps_its_values(tmp_path):
    session = with_runs(tmp_path / "session")
    old = values(session)
    (session.folder / "scratch/m1/out0.nc").unlink()
    assert "stale in m1: some of the files" in stale(session)
    assert_values(session, old)
    (session.folder / "scratch/m1/out1.nc").unlink()
    assert not stale(session)
    assert_values(session, old)


def test_what_was_kept_for_an_earlier_setting_does_not_outlive_the_output_that_it_came_from(tmp_path):
    session = with_runs(tmp_path / "session")
    session.set({f"{key}.period": [2002, 2002] for key in ("metrics.mean", "fields.map", "series.line")})
    session.status()
    put(session.folder / "scratch/m1/out1.nc", dated(model(0.9, 0.9), slice(12, 24)))
    session.status()
    shutil.rmtree(session.folder / "scratch")
    session.set({"metrics.mean.period": None})
    assert stale(session).startswith("Warning: the metric mean is stale in m1:")


def test_a_retried_run_never_gets_the_values_of_its_earlier_attempt(tmp_path):
    both = {name: {"file": f"{name}.nc", "variable": "v", "target": 280} for name in ("first", "second")}
    session = new_session(tmp_path / "session", metrics=both, model={"command": "cp {{session}}/next/* ."})
    put(session.folder / "next/first.nc", dated(model(0, 0)))
    session.design("history", 1)
    with pytest.raises(WorkError, match="no file matches second"):
        session.launch(wait=True)
    shutil.rmtree(session.folder / "runs")
    (session.folder / "next/first.nc").rename(session.folder / "next/second.nc")
    with pytest.raises(WorkError, match="no file matches first"):
        session.retry(wait=True)
    put(session.folder / "next/first.nc", dated(model(0, 0) + 1))
    metrics = session.retry(wait=True)["runs"][0]["metrics"]
    assert metrics["first"] == pytest.approx(metrics["second"] + 1)


def test_a_finished_run_follows_its_metrics_json(tmp_path):
    session = shell_session(tmp_path / "session")
    session.design("history", 2)
    session.launch(wait=True)
    path = session.folder / "runs/r0001/metrics.json"
    put(path, json.dumps({"y": 0.25, "z": 0.5}), "moved, same mtime")
    assert session.status()["runs"][0]["metrics"] == {"y": 0.25, "z": 0.5}
    put(path, '{"y": 0.')
    assert "metrics.json is stale in r0001" in stale(session)
    assert session.status()["runs"][0]["metrics"] == {"y": 0.25, "z": 0.5}


def test_a_frozen_wave_whose_targets_are_no_longer_todays_draws_a_warning(tmp_path):
    def warned():
        return " ".join(note for note in session.analyse("refine")["warnings"] if "frozen in step 1" in note)

    session = with_runs(tmp_path / "session", POINTS)
    session.advance("history")
    session.set({"metrics.mean.tolerance": 0.1, "fields.map.weight": 2})
    assert not warned()
    put(session.folder / "obs.nc", dated(model(0.3, 0.4)))
    warning = warned()
    assert all(f"{name} (" in warning for name in ("mean", "map", "line"))
    session.undo()
    session.advance("history")
    assert not warned()


def test_new_crashes_are_a_change_that_can_be_frozen(tmp_path):
    session = with_runs(tmp_path / "session", POINTS)
    session.set({"min_done": 0})
    session.advance()
    with pytest.raises(WorkError, match="Nothing has changed"):
        session.advance()
    import_rows(session, [{"run": "crash", "state": "failed", "a": 0.6, "b": 0.4, "configuration": "main"}])
    assert session.advance()["step"] == 2
