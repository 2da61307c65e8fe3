"""GRIB, Zarr and NetCDF groups give the numbers that were written into them."""

import gzip
import os
import subprocess
import sys
import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray as xr

from climtune.engine.base.threads import disable_hdf5_locking, users_environment
from climtune.sessions import InputError, Session
from climtune.sessions.netcdf.formats import is_table, sole_variable
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.formats.patterns import files_within, matching

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def mean(file, variable, **options):
    return Session.inspect(file, variable=variable, **options)["mean"]


def write_grib(path, *messages, sample="regular_ll_sfc_grib2"):
    """Each message is its value, or a function of latitude, and its keys."""
    import eccodes

    with path.open("ab") as file:
        for value, keys in messages:
            handle = eccodes.codes_grib_new_from_samples(sample)
            for key, setting in {"dataDate": 20000101, "dataTime": 0, **keys}.items():
                eccodes.codes_set(handle, key, setting)
            if callable(value):
                eccodes.codes_set(handle, "bitsPerValue", 24)
                eccodes.codes_set_values(handle, value(eccodes.codes_get_array(handle, "latitudes")))
            elif value is not None:
                eccodes.codes_set_values(handle, np.full(eccodes.codes_get_size(handle, "values"), float(value)))
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)
    return path


def on_level(level, kind="isobaricInhPa"):
    return {"shortName": "t", "typeOfLevel": kind, "level": level}


@pytest.mark.parametrize("edition", [1, 2])
def test_grib_is_known_by_its_content_and_dated_by_its_valid_time(tmp_path, edition):
    steps = [(280 + day, {"shortName": "2t", "step": 24 * day}) for day in range(4)]
    file = write_grib(tmp_path / "ICMGG+200001", *steps, sample=f"regular_ll_sfc_grib{edition}")
    assert mean(file, "t2m") == mean(file, "2t") == pytest.approx(281.5)
    assert mean(file, "t2m", period=["2000-01-03", "2000-01-04"]) == pytest.approx(282.5)
    assert list(tmp_path.iterdir()) == [file]


def test_grib_may_mix_kinds_of_level(tmp_path):
    messages = [(270, on_level(850)), (250, on_level(500)), (200, on_level(1, "hybrid")), (288, {"shortName": "2t"})]
    file = write_grib(tmp_path / "a.grb", *messages)
    assert mean(file, "isobaricInhPa/t", level="500 hPa") == pytest.approx(250)
    assert mean(file, "t2m") == pytest.approx(288)
    with pytest.raises(InputError, match="isobaricInhPa/t and hybrid/t"):
        mean(file, "t")


def test_grib_on_a_reduced_gaussian_grid_is_weighted_by_area(tmp_path):
    sine_squared = (lambda lat: np.sin(np.radians(lat)) ** 2, on_level(500))
    file = write_grib(tmp_path / "a.grb", sine_squared, sample="reduced_gg_pl_32_grib2")
    assert mean(file, "t") == pytest.approx(1 / 3, rel=2e-3)


def test_grib_variables_keep_their_own_grids(tmp_path):
    file = write_grib(tmp_path / "a.grb", (288, {"shortName": "2t"}))
    write_grib(file, (lambda lat: 1.0 * (lat > 0), on_level(500)), sample="regular_gg_pl_grib2")
    write_grib(file, (None, {"shortName": "vo"}), sample="sh_pl_grib2")
    assert mean(file, "t2m") == pytest.approx(288)
    assert mean(file, "t") == pytest.approx(0.5)
    with pytest.raises(InputError, match="spherical harmonics"):
        mean(file, "vo")


def test_grib_means_count_by_their_periods(tmp_path):
    keys = {"stepType": "avg", "shortName": "t"}
    file = write_grib(tmp_path / "a.grb", (1, {**keys, "stepRange": "0-6"}), (5, {**keys, "stepRange": "6-24"}))
    assert mean(file, "avg_t") == pytest.approx(4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ([{"step": 24}, {"dataDate": 20000102}], "overlapping forecasts"),
        ([{"stepType": "accum", "stepRange": span} for span in ("0-6", "0-12")], "accumulated from the start"),
    ],
)
def test_grib_records_that_overlap_are_refused(tmp_path, keys, cause):
    file = write_grib(tmp_path / "a.grb", *[(1, {"shortName": "t", **each}) for each in keys])
    with pytest.raises(InputError, match=cause):
        mean(file, "t")


@pytest.mark.parametrize("kept", [2, 6, 100])
def test_grib_that_is_cut_short_is_refused(tmp_path, kept):
    file = write_grib(tmp_path / "a.grb", (1, {"shortName": "2t"}))
    file.write_bytes(file.read_bytes() + file.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"GRIB.*half written"):
        mean(file, "t2m")


def days(count, side=2):
    values = np.arange(count, dtype=float)[:, None, None] * np.ones((side, side))
    time = ("time", np.arange(count) + 0.5, {"units": "days since 2000-01-01", "calendar": "360_day"})
    axes = {"time": time, "lat": np.linspace(-45, 45, side), "lon": np.linspace(0, 180, side)}
    return xr.Dataset({"v": (("time", "lat", "lon"), values, {"units": "K"})}, axes)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_unpacked_and_masked(tmp_path, version):
    data = days(60)
    data.v[:, 0, 0] = np.nan
    data.v[:, 1, 1] = 1000
    data.v.attrs["valid_range"] = [0, 200]
    packing = {"v": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    data.to_zarr(tmp_path / "out", zarr_format=version, encoding=packing)
    assert mean(tmp_path / "out", "v", period="2000-02") == pytest.approx(44.5)


def test_zarr_stores_are_matched_whole(tmp_path):
    store = tmp_path / "a.zarr"
    days(2).to_zarr(store, group="ocean")
    (tmp_path / "folder").mkdir()
    assert matching(tmp_path, ["*"]) == matching(tmp_path, ["**"]) == matching(tmp_path, ["a.zarr/"]) == [store]
    assert store / "zarr.json" in files_within(store)
    assert files_within(store / "zarr.json") == [store / "zarr.json"]
    assert mean(store, "v") == mean(store, "ocean/v") == pytest.approx(0.5)
    with Library() as library:
        assert not is_table(library[store])
        assert sole_variable(library[store]) is None


def test_zarr_is_read_a_block_at_a_time(tmp_path):
    data = days(2000, 100)
    data.to_zarr(tmp_path / "a", encoding={"v": {"chunks": (50, 100, 100)}})
    tracemalloc.start()
    mean(tmp_path / "a", "v")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 2


@pytest.mark.parametrize(("module", "extra"), [("cfgrib", "grib"), ("zarr", "zarr")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, extra):
    write_grib(tmp_path / "grib", (1, {}))
    days(1).to_zarr(tmp_path / "zarr")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"(?i)in the {extra} format.*climtune\[{extra}\]"):
        mean(tmp_path / extra, "v")


@pytest.fixture
def grouped(tmp_path):
    """Two groups with latitudes of their own, whose times are the root's."""
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createDimension("time", 2)
        root.createVariable("time", "f8", ("time",))[:] = [0.5, 1.5]
        root["time"].units = "days since 2000-01-01"
        for name, lats in {"north": [10, 50], "south": [-50, -30, -10]}.items():
            group = root.createGroup(name)
            for axis, values in {"lat": lats, "lon": [90, 270]}.items():
                group.createDimension(axis, len(values))
                group.createVariable(axis, "f8", (axis,))[:] = values
            by_latitude = np.array(lats)[:, None] + np.zeros((2, 1, 2))
            group.createVariable("t", "f8", ("time", "lat", "lon"))[:] = by_latitude
        inner = root["south"].createGroup("inner")
        inner.createVariable("rain", "f8", ("time", "lat", "lon"))[:] = by_latitude + np.array([0, 100])[:, None, None]
    return tmp_path / "a.nc"


def test_a_variable_in_a_group_has_the_coordinates_of_its_parents(grouped):
    for name in ("rain", "south/inner/rain"):
        assert mean(grouped, name, lat=[-20, 0], period="2000-01-02") == pytest.approx(90)
    assert mean(grouped, "north/t", lat=[30, 70]) == pytest.approx(50)
    assert mean(grouped, "rain - 'south/t'") == pytest.approx(50)


def test_a_name_that_two_groups_have_is_refused(grouped):
    with pytest.raises(InputError, match="north/t and south/t"):
        mean(grouped, "t")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.nc", b"", "half written"),
        ("a.nc", b"CD", "half written"),
        ("a.nc", b"year,v\n2000,1\n", "not a readable NetCDF file"),
        ("a.csv", b"", "is empty"),
        ("a.pp", bytes(range(256)), "not NetCDF, GRIB, Zarr or a table"),
        ("a.txt", b"Dear reader,\nthere is nothing here.\n", "no rows of numbers"),
        ("a.nc.gz", gzip.compress(b"CDF\x01", mtime=0), "compressed with gzip"),
    ],
)
def test_a_file_of_no_known_format_is_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} .*{cause}"):
        mean(tmp_path / name, "v")


def test_a_file_is_read_though_it_cannot_be_locked(tmp_path):
    days(2).to_netcdf(tmp_path / "a.nc")
    script = (
        "import fcntl; from climtune.sessions import Session; held = open('a.nc'); fcntl.flock(held, fcntl.LOCK_EX);"
        "print(Session.inspect('a.nc', variable='v')['mean'])"
    )
    environment = {name: value for name, value in os.environ.items() if "LOCKING" not in name}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(0.5)


@pytest.mark.parametrize("own", [{}, {"HDF5_USE_FILE_LOCKING": "TRUE"}])
def test_the_model_gets_the_users_own_setting_for_locks(monkeypatch, own):
    monkeypatch.setattr(os, "environ", dict(own))
    disable_hdf5_locking()
    assert os.environ["HDF5_USE_FILE_LOCKING"] == own.get("HDF5_USE_FILE_LOCKING", "FALSE")
    assert users_environment() == own
