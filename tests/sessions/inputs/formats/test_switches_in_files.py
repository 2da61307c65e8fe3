"""A switch's choice in each kind of file, read back by that kind's usual parser where there is one."""

import json
import tomllib

import f90nml
import pytest
import yaml

from climtune.engine.base.errors import InputError
from climtune.sessions.inputs.formats import open_document
from climtune.sessions.inputs.formats.contract import Change

AWKWARD = ["cheng", "canuto-a", "no", "it's", 'say "x"', "a: b # c", "k/e !1", "back\\slash"]


def patched(name, text, entry, choice):
    choices = (True, False) if isinstance(choice, bool) else (choice, "other")
    return open_document(text.encode(), name).patched({entry: Change(choice, choices=choices)}).decode()


@pytest.mark.parametrize(
    ("name", "text", "choice", "expected"),
    [
        ("a.nml", "&g\n s = .TRUE. ! why\n/\n", False, "&g\n s = .FALSE. ! why\n/\n"),
        ("a.nml", "&g s=F, t=1 /\n", True, "&g s=T, t=1 /\n"),
        ("a.nml", "&g s = 3*.false. /\n", True, "&g s = 3*.true. /\n"),
        ("a.nml", '&g s = "old" /\n', "new", '&g s = "new" /\n'),
        ("a.nml", "&g s = 1 /\n", 4, "&g s = 4 /\n"),
        ("a.nml", "&g s = '1' /\n", 4, "&g s = '4' /\n"),
        ("a.nml", "&g s = 1 /\n", False, "&g s = 0 /\n"),
        ("user_nl_cam", "t = 1\n", "clubb", "t = 1\ns = 'clubb'\n"),
        ("user_nl_cam", "t = 1\n", True, "t = 1\ns = .true.\n"),
        ("MOM_input", "S = True ! [Boolean]\n", False, "S = False ! [Boolean]\n"),
        ("MOM_override", "", False, "#override s = False\n"),
        ("physiq.def", "s=y\nt=2\ns = y\n", False, "s=n\nt=2\ns = n\n"),
        ("physiq.def", "s = old\n", "new", "s = new\n"),
        ("physiq.def", "t = 2\n", "new", "t = 2\ns = new\n"),
        ("a.yaml", "s: yes # why\n", False, "s: no # why\n"),
        ("a.yaml", "s: old\n", "canuto-a", "s: canuto-a\n"),
        ("a.json", '{"s": true}', False, '{"s": false}'),
        ("a.toml", "s = true\n", False, "s = false\n"),
        ("a.ini", "[g]\ns = On\n", False, "[g]\ns = Off\n"),
        ("a.ini", "[g]\ns = 'old'\n", "new", "[g]\ns = 'new'\n"),
    ],
)
def test_a_choice_takes_the_spelling_of_the_file(name, text, choice, expected):
    assert patched(name, text, "s", choice) == expected


@pytest.mark.parametrize("choice", AWKWARD)
@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("a.nml", "&g s = 'old', t = 1 /\n", lambda text: dict(f90nml.reads(text)["g"])),
        ("a.yaml", "s: old\nt: 1\n", yaml.safe_load),
        ("a.yaml", "{s: 'old', t: 1}", yaml.safe_load),
        ("a.json", '{"s": "old", "t": 1}', json.loads),
        ("a.toml", "s = 'old'\nt = 1\n", tomllib.loads),
    ],
)
def test_any_text_reads_back_as_it_was(name, text, read, choice):
    assert read(patched(name, text, "s", choice)) == {"s": choice, "t": 1}


def test_a_logical_does_not_replace_something_else():
    with pytest.raises(InputError, match=r'line 1: "s" holds 2\.5, which is no logical'):
        patched("a.nml", "&g s = 2.5 /\n", "s", True)


def test_an_array_of_different_choices_must_be_named_by_element():
    with pytest.raises(InputError, match="array of different values"):
        patched("a.nml", "&g s = 'a', 'b' /\n", "s", "c")
    assert patched("a.nml", "&g s = 'a', 'b' /\n", "s(2)", "c") == "&g s = 'a', 'c' /\n"
