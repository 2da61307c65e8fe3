"""Tables, settings and metrics give the same result however they were saved."""

import json
import math

import openpyxl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from climtune.engine.base.errors import InputError, WorkError
from climtune.sessions.disk.journal import Journal
from climtune.sessions.readers.metrics_json import read_metrics
from climtune.sessions.readers.run_table import read_runs
from climtune.sessions.settings.definitions import read_parameters, read_targets
from climtune.sessions.settings.session_yaml import SettingsFile
from climtune.sessions.store.ledger import Ledger

TABLES = {
    "runs": (
        lambda path: [(row.id, row.values) for row in read_runs(path, ["a", "y"]).rows],
        [["run", "a", "y"], ["é1", -1.5, 2.5e-05], ["r2", 0.25, 1234.5]],
        [("é1", {"a": -1.5, "y": 2.5e-05}), ("r2", {"a": 0.25, "y": 1234.5})],
    ),
    "parameters": (
        lambda path: read_parameters(path)[0],
        [["name", "min", "max"], ["é", -1.5, 2.5e-05], ["b", 0.25, 1234.5]],
        {"é": {"min": -1.5, "max": 2.5e-05}, "b": {"min": 0.25, "max": 1234.5}},
    ),
    "targets": (
        lambda path: read_targets(path)[0],
        [["metric", "target", "tolerance"], ["é", -1.5, 2.5e-05], ["b", 0.25, 1234.5]],
        {"é": {"target": -1.5, "tolerance": 2.5e-05}, "b": {"target": 0.25, "tolerance": 1234.5}},
    ),
}


def joined(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


FORMS = {
    **{
        encoding: lambda rows, e=encoding: joined(rows).encode(e)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "windows": lambda rows: joined(rows).replace("\n", "\r\n").encode(),
    "semicolons": lambda rows: joined(rows, ";").replace(".", ",").encode(),
    "tabs": lambda rows: joined(rows, "\t").encode(),
    "blanks": lambda rows: joined(rows, "   ").encode(),
    "title": lambda rows: ("My ensemble, 2026\n\n" + joined(rows)).encode(),
    "comments": lambda rows: joined([["# first"], rows[0], [], ["", "", ""], rows[1], ["# a, y"], rows[2]]).encode(),
    "capitals": lambda rows: joined([[name.upper() for name in rows[0]], *rows[1:]]).encode(),
    "fortran": lambda rows: joined(rows).replace("e-05", "D-05").encode(),
    "minus": lambda rows: joined(rows).replace("-", "−").encode(),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("form", [*FORMS, "xlsx", "netcdf"])
def test_a_table_reads_the_same_in_every_form(tmp_path, kind, form):
    (read, rows, expected), path = TABLES[kind], tmp_path / "table"
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in [["A title"], [], *rows]:
            book.active.append(row)
        book.save(path)
    elif form == "netcdf":
        xr.Dataset({name: ("member", column) for name, *column in zip(*rows, strict=True)}).to_netcdf(path)
    else:
        path.write_bytes(FORMS[form](rows))
    assert read(path) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("run;a;y\nr1;1,234;5\n", "decimal comma, a decimal point or a thousands separator"),
        ("run,a,y\nr1,1,2\nr1,1,3\n", "also on line 2"),
        ("run,a,a\nr1,1,2\n", "there twice"),
        ("run,a,y\nr1,1,2\nr2,1", "cut short"),
        ("x,z\n1,2\n", "no column is named as in session.yaml"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_runs(tmp_path / "t", ["a", "y"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_and_metrics_in_other_encodings(tmp_path, encoding):
    (tmp_path / "s").write_bytes(
        "Name: été\r\nPARAMETERS:\r\n  a: {Min: –1.D-2, max: 1, scale: LINEAR}\r\n".encode(encoding)
    )
    settings = SettingsFile.read(tmp_path / "s").settings
    assert (settings.name, settings.parameters["a"].min) == ("été", -0.01)
    (tmp_path / "m").write_bytes('{\'é\': 1.5D+02, "b": NaN, "c": "–2", "d": .5,}'.encode(encoding))
    assert read_metrics(tmp_path / "m") == {"é": 150, "c": -2, "d": 0.5}


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(finite, finite), min_size=1, max_size=5), st.sampled_from(",;\t "))
def test_any_numbers_come_back_exactly(tmp_path_factory, values, separator):
    path = tmp_path_factory.getbasetemp() / "numbers"
    path.write_text(joined([["run", "a", "y"], *([f"r{i}", *row] for i, row in enumerate(values))], separator))
    assert [(row.values["a"], row.values["y"]) for row in read_runs(path, ["a", "y"]).rows] == values


@given(
    st.binary(max_size=60) | st.text('runay,;\t \n"#.-1e0', max_size=60).map(lambda text: ("run,a,y\n" + text).encode())
)
def test_any_bytes_are_a_table_or_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "bytes"
    path.write_bytes(content)
    for read in (lambda p: read_runs(p, ["a", "y"]).rows, read_parameters, read_targets):
        try:
            assert read(path)
        except InputError as error:
            assert str(path) in str(error)


keys = st.sampled_from(
    [
        "parameters",
        "metrics",
        "fields",
        "model",
        "launcher",
        "methods",
        "history",
        "regions",
        "a",
        "min",
        "max",
        "obs",
        "file",
        "lat",
        "tiles",
        "mask",
        "cases",
    ]
)
blocks = st.recursive(
    st.none() | st.integers(-2, 2) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=3),
)


@given(st.dictionaries(keys, blocks, max_size=2).map(json.dumps) | st.text("a: {}[],-\n&*#'1", max_size=30))
def test_any_text_is_settings_or_an_error_with_a_line(text):
    try:
        assert SettingsFile.parse(text).settings.seed == 1
    except InputError as error:
        assert str(error).startswith("session.yaml line ")


@given(st.text(min_size=1, max_size=8).filter(lambda name: name not in ("a", "<<")), finite)
def test_an_edit_reads_back_and_leaves_the_rest(name, value):
    text = "# mine\nparameters:\n  a: {min: 0, max: 1}  # too\n"
    edited = SettingsFile.parse(text).edited({("metrics", name, "target"): value})
    assert edited.text.startswith(text) and SettingsFile.parse(edited.text).settings.metrics[name].target == value


def replayed(path):
    ledger = Ledger()
    for event in (journal := Journal(path)).new_events():
        ledger.apply(event)
    return journal, ledger


@given(st.lists(finite, min_size=1, max_size=6), st.floats(0, 1))
def test_a_journal_cut_anywhere_replays_its_whole_lines_and_goes_on(tmp_path_factory, values, cut):
    path = tmp_path_factory.getbasetemp() / "journal"
    path.unlink(missing_ok=True)
    Journal(path).append(
        [{"event": "added", "runs": [{"id": str(i), "parameters": {"a": v}}]} for i, v in enumerate(values)]
    )
    whole = path.read_bytes()
    path.write_bytes(whole[: (size := math.floor(cut * len(whole)))])
    journal, _ = replayed(path)
    journal.append([{"event": "added", "runs": [{"id": "last", "parameters": {"a": 7}}]}])
    kept = max(whole[: size + 1].count(b"\n") - 1, 0)
    assert [run.parameters["a"] for run in replayed(path)[1].runs.values()] == [*values[:kept], 7]


def test_a_damaged_line_and_a_newer_format_are_said_plainly(tmp_path):
    (tmp_path / "j").write_text('{"event": "created", "format": 1}\nrubbish\n{"event": "undone"}\n')
    with pytest.raises(WorkError, match="line 2 is damaged"):
        replayed(tmp_path / "j")
    (tmp_path / "j").write_text('{"event": "created", "format": 99}\n')
    with pytest.raises(InputError, match="Upgrade climtune"):
        replayed(tmp_path / "j")


def test_a_column_decides_its_own_decimal_mark_and_a_guessed_encoding_is_said(tmp_path):
    (tmp_path / "t").write_bytes(b"run;a;y\n" + "é;0,5;0.25\n".encode() + "è;244,403;1.234\n".encode("cp1252"))
    found = read_runs(tmp_path / "t", ["a", "y"])
    assert [(row.id, row.values) for row in found.rows] == [
        ("é", {"a": 0.5, "y": 0.25}),
        ("è", {"a": 244.403, "y": 1.234}),
    ]
    assert "line 3 is not UTF-8" in found.table.notes[0]
