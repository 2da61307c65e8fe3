"""What the guide proposes from a newcomer's files, and that each proposal can be taken as it is."""

import numpy as np
import pytest
import xarray as xr
from support.models import shell_session
from support.netcdf import on_grid, saved
from support.twins import gridded, months, warming, with_values

from climtune.sessions.guide.parameters import parameter_offers
from climtune.sessions.guide.preview import preview
from climtune.sessions.guide.targets import output_offers


def offers_for(folder, model, observed):
    """Return the session and the offers. `observed` is a dataset, or the text of a table."""
    session = shell_session(folder)
    observations = folder / ("obs.csv" if isinstance(observed, str) else "obs.nc")
    if isinstance(observed, str):
        observations.write_text(observed)
    else:
        saved(observed, observations)
    return session, output_offers(session.workspace, saved(model, folder / "out.nc"), "out.nc", observations)


def preview_title(session, offer):
    page = preview(session.workspace, session.folder / "out.nc", offer.section, offer.name, offer.block)
    return page.figures[0].title


def on_levels(dataset):
    levels = xr.DataArray([1000.0, 850, 500, 200], dims="plev", attrs={"units": "hPa"})
    return dataset.expand_dims(plev=levels.values).assign_coords(plev=levels)


def test_every_proposal_for_monthly_maps_can_be_compared(tmp_path):
    truth = gridded(warming, months(2001, 36))
    session, offers = offers_for(tmp_path, with_values(truth, truth["v"].values + 2), truth)
    assert [offer.label.removeprefix("v: its ") for offer in offers] == [
        *("map", "series", "seasonal cycle", "mean", "standard deviation in time", "trend")
    ]
    assert [offer.likely for offer in offers] == [True, *[False] * 5]
    titles = [preview_title(session, offer) for offer in offers]
    assert all("RMSE 2 K" in title for title in titles[:3]), titles
    assert all("observed" in title for title in titles[3:]), titles


def test_levels_on_both_sides_give_a_section(tmp_path):
    observed = on_levels(on_grid(lambda lat, lon: 250 + lat / 10, units="K"))
    session, offers = offers_for(tmp_path, with_values(observed, observed["v"].values - 1), observed)
    assert offers[0].label == "v: its section, by latitude and level"
    assert "RMSE 1 K" in preview_title(session, offers[0])


def test_a_table_of_places_gives_stations(tmp_path):
    table = "station,lat,lon,v\nA,12.5,12.5,13.5\nB,-42.5,102.5,-41.5\nC,62.5,202.5,63.5\n"
    session, offers = offers_for(tmp_path, on_grid(lambda lat, lon: lat), table)
    assert offers[0].label == "v: at 3 stations"
    assert "RMSE 1 " in preview_title(session, offers[0])


def test_every_variable_that_is_left_out_has_its_reason(tmp_path):
    model = on_grid(lambda lat, lon: lat, name="swcf").merge(on_grid(lambda *_: 1e5, name="psl", units="Pa"))
    observed = xr.merge(
        on_grid(lambda lat, lon: lat + np.zeros_like(lon), name=name, units=units)
        for name, units in (("SWCF", "W m-2"), ("SWCF_err", "W m-2"), ("lw", "W m-2"), ("wind", "m s-1"))
    )
    _, offers = offers_for(tmp_path, model, observed)
    labels = "\n".join(offer.label for offer in offers)
    assert offers[0].block["obs"] == {"file": "obs.nc", "variable": "SWCF", "error": "SWCF_err"}
    assert "SWCF_err: it holds the errors of SWCF" in labels
    assert "lw: choose the model's variable" in labels
    assert "wind: none of the model's variables can be converted to m s-1" in labels
    assert "psl: its mean (no observed variable" in labels


@pytest.mark.parametrize(
    ("name", "block"),
    [("deep", {"choices": [True, False], "default": True}), ("scheme", {"choices": ["zm"], "default": "zm"})],
)
def test_a_namelist_offers_its_logicals_and_words_as_switches(tmp_path, name, block):
    session = shell_session(tmp_path)
    (tmp_path / "nl").write_text("&cnv\n deep = .true.\n scheme = 'zm'\n/\n")
    [offer] = (offer for offer in parameter_offers(session.workspace, tmp_path / "nl") if offer.name == name)
    assert block.items() <= offer.block.items()
