"""Twin experiments, in which the run with a = 0.5 equals the observations wherever and whenever both have values."""

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from climtune.sessions.tuning.study import build_study
from support.models import write_session, write_table
from support.netcdf import saved

LAT = np.arange(-75.0, 90, 30)
LON = np.arange(30.0, 360, 60)
EPOCH = "days since 1970-01-01"
# For each run, the value of a, and what is added to the truth.
RUNS = {"twin": (0.5, 0.0), "warm": (0.75, 1.0)}


def months(year, count, first=1, calendar="noleap", step=1):
    """The edges of so many records of `step` months, as dates."""
    passed = first - 1 + step * np.arange(count + 1)
    return [cftime.datetime(year + k // 12, k % 12 + 1, 1, calendar=calendar) for k in passed.tolist()]


def days(year, count, first=1, calendar="noleap", step=1.0):
    """The edges of so many records of `step` days, from the start of the month `first`."""
    return list(cftime.num2date(step * np.arange(count + 1), f"days since {year}-{first:02}-01", calendar))


def climate(year, month, lat, lon):
    """In K. It varies from place to place and from month to month, and every year is the same."""
    summer = -np.cos(2 * np.pi * (month - 0.5) / 12) * (1 + 12 * np.sin(np.radians(lat)))
    return 300 - 40 * np.sin(np.radians(lat)) ** 2 + 3 * (lon // 60) + summer + 0 * year


def warming(year, month, lat, lon):
    """The climate with a trend, which is strongest in the north."""
    return climate(year, month, lat, lon) + (year - 2001) * (0.3 + lat / 300)


def where(function, present):
    """The function, with gaps wherever `present` of the same arguments is false."""
    return lambda *point: np.where(present(*point), function(*point), np.nan)


def gridded(function, edges, lat=LAT, lon=LON, units="K", stamp=None):
    """The variable v. With a `stamp`, which is how far through each record it lies, there are no time bounds."""
    calendar = edges[0].calendar
    numbers = np.asarray(cftime.date2num(edges, EPOCH, calendar), dtype=float)
    year = np.array([date.year for date in edges[:-1]])[:, None, None]
    month = np.array([date.month for date in edges[:-1]])[:, None, None]
    values = function(*np.broadcast_arrays(year, month, np.array(lat)[:, None], np.array(lon)))
    axis = {"units": EPOCH, "calendar": calendar}
    variables = {"v": (("time", "lat", "lon"), values.astype(float), {"units": units})}
    if stamp is None:
        axis["bounds"] = "time_bnds"
        variables["time_bnds"] = (("time", "two"), np.column_stack([numbers[:-1], numbers[1:]]))
    coordinates = {
        "time": ("time", numbers[:-1] + (0.5 if stamp is None else stamp) * np.diff(numbers), axis),
        "lat": ("lat", np.array(lat, dtype=float), {"units": "degrees_north"}),
        "lon": ("lon", np.array(lon, dtype=float), {"units": "degrees_east"}),
    }
    return xr.Dataset(variables, coordinates)


def with_values(dataset, values, units=None):
    changed = dataset.copy()
    changed["v"] = dataset["v"].copy(data=values)
    if units is not None:
        changed["v"].attrs["units"] = units
    return changed


def undated(dataset, values=None, units=None):
    """One map without a time: these values, or else the mean over time."""
    if values is None:
        values = np.average(dataset["v"], axis=0, weights=np.diff(dataset["time_bnds"])[:, 0])
    return with_values(dataset.isel(time=0).drop_vars(["time", "time_bnds"]), values, units)


def area_mean(values, lat=LAT):
    """Over the last two axes, for rows of equal height."""
    return np.average(np.mean(values, axis=-1), axis=-1, weights=np.cos(np.radians(lat)))


def write(content, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content.to_csv(path, index=False)
    else:
        saved(content, path)


def _file_name(stem, content):
    return f"{stem}.csv" if isinstance(content, pd.DataFrame) else f"{stem}.nc"


def _shifted(content, shift):
    if isinstance(content, pd.DataFrame):
        return content.assign(v=content["v"] + shift)
    return with_values(content, content["v"].values + shift)


class Twin:
    """A session with the two `RUNS`. `model` is the truth, as a dataset or a table, or a dict with one for each run.

    `observed` is likewise one, or a dict by file name. `common` settings go to every target, and `kinds` makes the
    metric m, the field f or the series s from them alone.
    """

    def __init__(self, folder, model, observed, kinds="", common=None, **settings):
        truths = model if isinstance(model, dict) else dict.fromkeys(RUNS, model)
        products = observed if isinstance(observed, dict) else {_file_name("obs", observed): observed}
        file = _file_name("out", truths["twin"])
        shared = {"file": file, "variable": "v", "obs": next(iter(products)), "tolerance": 0.1, **(common or {})}
        for block in ("metrics", "fields", "series"):
            targets = ({block[0]: {}} if block[0] in kinds else {}) | settings.get(block, {})
            tiles = {"tiles": [30, 60]} if block == "fields" else {}
            merged = {name: tiles | shared | own for name, own in targets.items()}
            settings[block] = {name: {k: v for k, v in own.items() if v is not None} for name, own in merged.items()}
        self.session = write_session(folder, parameters={"a": {"min": 0, "max": 1}}, **settings)
        for name, content in products.items():
            write(content, folder / name)
        for run, (_, shift) in RUNS.items():
            write(_shifted(truths[run], shift), folder / "scratch" / run / file)
        rows = [{"run": run, "a": a} for run, (a, _) in RUNS.items()]
        self.session.import_runs(write_table(folder / "runs.csv", rows), outputs="scratch/{run}")
        self.refresh()

    def refresh(self):
        self.study, notes = build_study(self.session.workspace)
        self.said = " ".join(notes)
        self.fields = {field.name: field for field in self.study.fields}
        self.targets = {target.name: target for target in self.study.targets}

    def value(self, name, run=0):
        return self.fields[name].values[run] if name in self.fields else self.study.done[run].metrics[name]

    def observed(self, name):
        return self.fields[name].observed if name in self.fields else self.targets[name].value

    def bias(self, name, run=0):
        return self.value(name, run) - self.observed(name)

    def line(self, name):
        """What `check` says that the target compares."""
        facts = self.session.check()["facts"]
        return next(fact for fact in facts if fact.startswith(f"{name}: ")).removeprefix(f"{name}: ")

    def assert_alike(self, within=1e-4, warm=1.0):
        """Every target has no bias in the twin, and that of `warm` in the other run."""
        assert self.targets or self.fields
        for name in [*self.targets, *self.fields]:
            np.testing.assert_allclose(self.bias(name), 0, atol=within, err_msg=name)
            np.testing.assert_allclose(self.bias(name, 1), warm, atol=within, err_msg=name)
