"""Each case gives a file with «the characters that may change», and what they become."""

import re
import tomllib

import netCDF4
import numpy as np
import pytest
import yaml

from climtune.sessions import InputError
from climtune.sessions.inputs.formats import open_document
from climtune.sessions.inputs.formats.contract import Change

MOM = """/* A comment
   KD = 1 */
DT = 1800.0 ! KD = 3
KD = «2.0E-05»  ! [m2 s-1]
KPP%
RI_CRIT = 0.3
%KPP
NAME = "a/*b"
"""
CASES = [
    ("nml", "&p\n z(:) = 1., «2.», 3.\n/\n", "p/z(2)", "0.5"),
    ("nml", "&p z = «3*1.» /", "z(2)", "1., 0.5, 1."),
    ("nml", "&p z = «4*1.d0» /", "z", "4*0.5"),
    ("nml", "&p a = 1, b = 'a = 2 /', a = «3» ! a = 4\n/ a = 5", "A", "0.5"),
    ("nml", "&s dz(1) = 0.1, 0.3\n x(i) = ?, @ /\n&c entr = «0.3»\n/", "entr", "0.5"),
    ("nml", "&p\n cfg(1)%e = 2.d-4\n cfg(1)%tau = «3600.»\n/", "tau", "0.5"),
    ("nml", "&p\n cfg(:)%e = 1., «2.»\n/", "cfg(2)%e", "0.5"),
    ("nml", "&d epssm = «0.1», «0.1», /", "d/epssm", "0.5"),
    ("nml", "&d dx = «9», «3» /", "dx(:)", "0.5"),
    ("nml", "&t rate = 1 /\n&t rate = «2» /", "t[2]/rate", "0.5"),
    ("nml", "&p\r\n a = 1, 2, 3, 4\r\n«»/\r\n", "a(1,2)", "  a(1,2) = 0.5\r\n"),
    ("nml", "&p w = 1, 2, w(0) = 3 «»/", "w(1)", " w(1) = 0.5 "),
    ("nml", "&p\n«»/\n", "p/new", "  new = 0.5\n"),
    ("data", "# MITgcm\n &PARM01\n# viscAh=1,\n viscAh=«4.E2»,\n &\n &PARM02\n x=1,\n &\n", "viscah", "0.5"),
    ("nml", "\ufeff&p a = «1» ! caf\udce9\n/", "a", "0.5"),
    ("user_nl_cam", "ncdata = /a/b.nc\nfincl1 = 'A',\n 'B'\nc8 = «4.2»\n", "c8", "0.5"),
    ("user_nl_cam", "! mine\nc8 = 1«»", "dcs", "\ndcs = 0.5\n"),
    ("user_nl_clm", "z = 1,\n  «2»\n", "z(2)", "0.5"),
    ("ocean.in", "  VISC2 == «5.0d0» «5.0d0»  ! m2/s\n", "VISC2", "0.5"),
    ("MOM_input", MOM, "KD", "0.5"),
    ("MOM_input", "KPP%\nRI_CRIT = «0.3»\n%KPP\nX = 1\n", "RI_CRIT", "0.5"),
    ("MOM_input", "KPP%\nC = 1\n%KPP\nC = «2»\n", "C", "0.5"),
    ("MOM_input", "KPP%\nC = «1»\n%KPP\nC = 2\n", "KPP%C", "0.5"),
    ("MOM_input", "#override KD = «2»\nKD = 1\n", "KD", "0.5"),
    ("MOM_input", "KD = «1»\n#define KD «1»\n", "KD", "0.5"),
    ("MOM_override", "! none\n«»", "KD", "#override KD = 0.5\n"),
    ("physiq.def", "# l'eau\nINCLUDEDEF=a/b.def\ncld_lc=«0.1» # x\n#cld_lc=2\nok=y\ncld_lc = «2»\n", "cld_lc", "0.5"),
    ("p.yaml", "\ufeffé: 1 # c\r\ncloud:\r\n  rate: &r «2»  # keep\r\nb: !x [1]\r\n", "rate", "0.5"),
    ("p.yaml", "a: &x 1\nb: {c: «*x», d: [1, 2]}\n", "b/c", "0.5"),
    ("p.yaml", "a: {k: 1}\nb: {k: [1, '«2»']}\n", "b.k[1]", "0.5"),
    ("p.json", '{\n\t"a": {"k": «1e-3»}\n}', "k", "0.5"),
    ("p.toml", 's = """\nk = 1\n"""\nwhen = 2020-01-01 10:00:00\n[a.b] # k = 2\nk = «1_000.0» # c\n', "k", "0.5"),
    ("p.toml", '["entr coeff"]\nvalue = «0.1»\ntype = "float"\n', "entr coeff", "0.5"),
    ("p.toml", "[[t]]\nr = 1\n[[t]]\nr = { x = [\n1, «2», # c\n] }\n", "t(2).r.x(2)", "0.5"),
    ("p.ini", "[a]\nk = 1\n; k = 2\n[b]\nk: «3» ; m/s\nname = x y\n", "b/k", "0.5"),
    ("p.ini", "[a]\r\nz = 1, 2,\r\n  «3», 4\r\n  k = 5\r\n", "z(3)", "0.5"),
    ("rose-app.conf", "[namelist:run_cloud]\n!!rhcrit=1\nrhcrit=0.9,«2*0.8»\n", "rhcrit(3)", "0.8, 0.5"),
]


def opened(name, text):
    return open_document(text.encode("utf-8", "surrogateescape"), name)


@pytest.mark.parametrize(("name", "text", "entry", "new"), CASES)
def test_only_the_tuned_value_changes(name, text, entry, new):
    after = opened(name, re.sub("[«»]", "", text)).patched({entry: Change(0.5)})
    assert after.decode("utf-8", "surrogateescape") == re.sub("«.*?»", lambda _: new, text)


@pytest.mark.parametrize(
    ("name", "text", "entry", "message"),
    [
        ("nml", "&d\n dx = 9, 3 /", "dx", r"nml line 2: .* array of different values. Name one, like dx\(1\)"),
        ("nml", "&d\n\n on = .true. /", "on", "nml line 3: .* holds .true., which is not a number"),
        ("nml", "&a x = 1 / &b x = 1 /", "x", "more than once: a/x and b/x"),
        ("nml", "&t r = 1 /\n&t r = 2 /", "r", r"t\[1\]/r and t\[2\]/r"),
        ("nml", "&p c(1)%e = 1, c(2)%e = 1 /", "e", r"p/c\(1\)%e and p/c\(2\)%e"),
        ("nml", "&p a = 1\n", "p/b", "no closing /"),
        ("nml", "\0&\0p", "a", "UTF-16"),
        ("p.yaml", "a: {k: 1}\nb: {k: 1}", "k", "a.k and b.k"),
        ("p.yaml", "a: 1\nb: [1", "a", "p.yaml line 2: this is not valid YAML"),
        ("p.toml", "a = 1\nb = ", "a", "p.toml is not valid TOML"),
    ],
)
def test_what_cannot_be_set_is_refused_with_its_cause(name, text, entry, message):
    with pytest.raises(InputError, match=message):
        opened(name, text).patched({entry: Change(0.5)})


def test_other_readers_get_every_digit_as_a_number():
    values = {"a": Change(1e-5), "b": Change(1 / 3), "c": Change(2.0, factor=True)}
    expected = {"a": 1e-5, "b": 1 / 3, "c": [2, 5]}
    assert yaml.safe_load(opened("p.yml", "a: 1\nb: 1\nc: [1, 2.5]").patched(values)) == expected
    assert tomllib.loads(opened("p.toml", "a = 1\nb = 1\nc = [1, 2.5]").patched(values).decode()) == expected


def test_a_files_numbers_are_offered_under_names_that_find_them():
    document = opened("nml", "&p a = 1, z(2:) = 2*1.5d0, , 4., s = 'x', c(:)%e = 7, 8, a = 2 /")
    assert document.numbers() == {"p/a": 2, "p/z(2)": 1.5, "p/z(3)": 1.5, "p/z(5)": 4, "p/c(1)%e": 7, "p/c(2)%e": 8}
    assert all(document.held(entry) == [number] for entry, number in document.numbers().items())


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_parameters_in_netcdf_are_set_by_value_or_by_factor(tmp_path, format):
    with netCDF4.Dataset(tmp_path / "p.nc", "w", format=format) as file:
        file.createDimension("pft", 3)
        file.createDimension("segment", 2)
        file.createVariable("slope", "f8", ("pft",), fill_value=-9.0)[:] = [-9, 2, 4]
        file.createVariable("kmax", "f4", ("segment", "pft"))[:] = np.arange(6).reshape(2, 3)
        file.createVariable("fff", "f8")[...] = 0.5
        file.createVariable("steps", "i4")[...] = 3
    document = open_document((tmp_path / "p.nc").read_bytes(), "p.nc")
    values = {"slope": Change(1.5, factor=True), "kmax(3,1)": Change(20), "kmax[1,0:2]": Change(30), "FFF": Change(0.1)}
    with netCDF4.Dataset("after", memory=document.patched(values)) as after:
        assert after["slope"][:].tolist() == [None, 3, 6] and after["fff"][...] == 0.1 and after["steps"][...] == 3
        assert after["kmax"][:].tolist() == [[0, 1, 20], [30, 30, 5]]
    for entry, message in {"slope": "different values", "slope(4)": "lies outside", "steps": "cannot hold"}.items():
        with pytest.raises(InputError, match=message):
            document.patched({entry: Change(0.5)})
