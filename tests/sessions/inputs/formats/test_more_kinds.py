"""Rose, XML, CDL and rundecks; additions to YAML and TOML; files of unknown kind. All the files are synthetic."""

import re
import tomllib
from xml.etree import ElementTree

import f90nml
import pytest
import yaml

from climtune.sessions import InputError
from climtune.sessions.inputs.formats import open_document
from climtune.sessions.inputs.formats.contract import Change

ROSE = """\
meta=land/vn1

[env]
SCHEME=old one

[file:a.nml]
source=namelist:plants
      =(namelist:soil(:))

[namelist:plants]
alpha=0.1,0.2,
# A comment
     =2*0.3,,0.4
!!beta=1.0
l_on=.true.
name='a,b'
z(2:3)=5.0,6.0

[!!namelist:imogen]
alpha=9.0
kappa=380.5

[namelist:soil(1)]
depth=2.0

[namelist:spare]
unused=1.0
"""
XML = """\
<?xml version="1.0"?>
<!-- café <tau>1</tau> -->
<case>
  <zm doc="a > b">
    <tau type="real"
    >3600</tau>
    <n type="integer">1</n>
    <on type="logical">true</on>
    <kind type="string">old</kind>
    <z type="array(real)">1.0,
      2.0</z>
    <none/>
  </zm>
  <tracer><rate>1.0</rate></tracer>
  <tracer><rate>2.0</rate></tracer>
  <entry id="c8" value="4.2"><type>real</type></entry>
</case>
"""
CDL = """\
netcdf p {
dimensions:
  organ = 2, pft = 3 ; len = 6 ;
variables:
  double n(organ, pft) ;
    n:units = "g; data: n = 1" ; // a ; comment
  float f(pft) ;
    f:_FillValue = -9.f ;
  int mode ;
  char name(len) ;
data:
 n =
  1, 2, 3,
  4, _, 6 ;
 f = 1.5f, -9.f, 2.5f ;
 mode = 1 ;
 name = "old" ;
}
"""
DECK = """\
E1.R U00a=9 in the title
#define NEW_IO
&&PARAMETERS
U00a=0.1
U00a=0.60  ! the later wins
#include "more"
FS8OPX=1.,2.
use_vmp 1
scheme='old'
&&END_PARAMETERS

&INPUTZ
 YEARI=1950,QCHECK=.false.
/
"""
FILES = {"rose-app.conf": ROSE, "a.xml": XML, "p.cdl": CDL, "E1.R": DECK}
DOUBLE = Change(2.0, factor=True)


def switch(choice):
    return Change(choice, choices=(True, False) if isinstance(choice, bool) else (choice, "other"))


def patched(name, text, values):
    return open_document(text.encode(), name).patched(values).decode()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize(
    ("name", "entry", "change", "old", "new"),
    [
        (
            "rose-app.conf",
            "alpha",
            DOUBLE,
            "0.1,0.2,\n# A comment\n     =2*0.3,,0.4",
            "0.2,0.4,\n# A comment\n     =2*0.6,,0.8",
        ),
        ("rose-app.conf", "plants/alpha(6)", Change(0.5), ",,0.4", ",,0.5"),
        ("rose-app.conf", "namelist:plants.z(3)", Change(0.5), "6.0", "0.5"),
        ("rose-app.conf", "soil(1)/depth", Change(0.5), "depth=2.0", "depth=0.5"),
        ("rose-app.conf", "plants/new", switch("x"), "6.0\n", "6.0\nnew='x'\n"),
        ("rose-app.conf", "l_on", switch(False), ".true.", ".false."),
        ("rose-app.conf", "name", switch("it's"), "'a,b'", "'it''s'"),
        ("rose-app.conf", "SCHEME", switch("new one"), "old one", "new one"),
        ("a.xml", "tau", Change(0.5), "3600", "0.5"),
        ("a.xml", "zm::z", DOUBLE, "1.0,\n      2.0", "2.0,\n      4.0"),
        ("a.xml", "n", Change(3.0), ">1</n>", ">3</n>"),
        ("a.xml", "tracer(2).rate", Change(0.5), "<rate>2.0", "<rate>0.5"),
        ("a.xml", "c8", Change(0.5), "4.2", "0.5"),
        ("a.xml", "on", switch(False), "true", "false"),
        ("a.xml", "kind", switch("a<b"), "old", "a&lt;b"),
        ("p.cdl", "n(3,1)", Change(0.5), "2, 3,", "2, 0.5,"),
        ("p.cdl", "n[1,0]", Change(0.5), "4, _", "0.5, _"),
        ("p.cdl", "n(6)", Change(0.5), "_, 6", "_, 0.5"),
        ("p.cdl", "n(:,2)", DOUBLE, "4, _, 6", "8.0, _, 12.0"),
        ("p.cdl", "f", DOUBLE, "1.5f, -9.f, 2.5f", "3.0f, -9.f, 5.0f"),
        ("p.cdl", "mode", switch(False), "mode = 1", "mode = 0"),
        ("p.cdl", "name", switch('a"b'), '"old"', r'"a\"b"'),
        ("E1.R", "u00A", Change(1e-5), "0.60", "1.0e-05"),
        ("E1.R", "FS8OPX(2)", Change(3), "1.,2.", "1.,3.0"),
        ("E1.R", "use_vmp", switch(False), "vmp 1", "vmp 0"),
        ("E1.R", "scheme", switch("new"), "'old'", "'new'"),
        ("E1.R", "new", Change(0.5), "&&END", "new=0.5\n&&END"),
        ("E1.R", "QCHECK", switch(True), ".false.", ".true."),
    ],
)
def test_only_the_tuned_value_changes(name, entry, change, old, new, mark, newline):
    text = mark + FILES[name]
    assert text.count(old) == 1
    assert patched(name, text.replace("\n", newline), {entry: change}) == text.replace(old, new).replace("\n", newline)


@pytest.mark.parametrize("name", FILES)
def test_the_kind_is_known_without_its_name(name):
    data = FILES[name].encode()
    assert open_document(data, "input").numbers() == open_document(data, name).numbers() != {}


@pytest.mark.parametrize(
    ("name", "text", "entry", "message"),
    [
        ("a.xml", XML, "n", "a.xml line 7: this value is declared integer"),
        ("a.xml", XML, "rate", r"case.tracer\(1\).rate and case.tracer\(2\).rate"),
        ("a.xml", XML.replace("</zm>", ""), "tau", "a.xml line 17: this is not valid XML"),
        ("p.cdl", CDL, "mode", "p.cdl line 16: this value is declared int"),
        ("p.cdl", CDL, "n(2,3)", "line 13: .* lies outside n, whose size is 3 and 2"),
        ("p.cdl", CDL, "n(2,2)", "only missing values"),
        ("p.cdl", CDL[:-12], "n(1)", "line 17: this is not valid CDL"),
        ("p.cdl", CDL.replace("6 ;\n f", "6\n f"), "n(1)", "line 15: .* A ; is missing"),
        ("p.cdl", CDL.replace("len = 6 ;", "len = 6 ; words"), "n(1)", "line 3: this is not valid CDL"),
        ("rose-app.conf", "[a]\nwords\n", "k", "line 2: Rose expects"),
        ("E1.R", "title\n&&PARAMETERS\nk=1.\n", "k", "line 2: &&PARAMETERS has no"),
        ("E1.R", DECK, "FS8OPX(3)", "is not among the values"),
        ("E1.R", DECK.replace("1.,2.", "1.," * 70), "FS8OPX", "line 7: .* the 256 characters"),
        ("run.py", "if fast:\n    k = 1\nelse:\n    k = 2\n", "k", "run.py line 1: .* under templates"),
    ],
)
def test_what_cannot_be_set_is_refused_with_its_line(name, text, entry, message):
    with pytest.raises(InputError, match=message):
        patched(name, text, {entry: Change(0.5)})


def test_every_variant_in_a_file_of_defaults_is_set():
    text = '<namelist_defaults><p3><k type="real">1.0</k><k hgrid="ne256">2.0</k></p3></namelist_defaults>'
    tree = ElementTree.fromstring(patched("defaults.xml", text, {"k": Change(0.5)}))
    assert [element.text for element in tree.iter("k")] == ["0.5", "0.5"]


@pytest.mark.parametrize(
    ("name", "text", "entry", "message"),
    [
        ("rose-app.conf", ROSE, "kappa", r"line 19: Rose ignores the section \[namelist:imogen]"),
        ("rose-app.conf", ROSE, "beta", "line 14: Rose ignores this line"),
        ("rose-app.conf", ROSE, "unused", r"line 26: no \[file:] section"),
        ("rose-app.conf", ROSE, "depth", "^$"),
        ("E1.R", DECK, "U00a", 'line 6: #include "more" comes after'),
        ("E1.R", DECK, "use_vmp", "^$"),
        ("namelist_scream.xml", XML, "tau", "SCREAM_HACK_XML"),
        ("a.nml", "&p a = 1 /\n&p b = 2 /\n", "b", r"line 2: .* only in a later &p"),
        ("a.nml", "&p a = 1 /\n&p b = 2 /\n", "p[2]/b", "^$"),
        ("a.yaml", "k: 1\nk: 2\n", "k", "line 1: .* again on line 2"),
        ("user_nl_cam", " &g\n a = 1\n /\n", "k", "line 3: this / ends the namelist"),
        ("user_nl_cam", "&g\n a = 'x / y'\n/\nfile = /a/b\n", "k", "^$"),
        ("run.sh", "export k=1\n./model\n", "k", "run.sh line 1: .* under templates"),
    ],
)
def test_a_value_that_may_not_reach_the_model_draws_a_warning(name, text, entry, message):
    assert re.search(message, " ".join(open_document(text.encode(), name).entry_warnings(entry)))


@pytest.mark.parametrize(
    ("text", "entry", "after"),
    [
        ("&g\n a = 1\n/\nk = 0.3\n", "k", "&g\n a = 1\n/\nk = 0.5\n"),
        ("&g\n k = 1\n/\nk = 0.3\n", "g/k", "&g\n k = 1\n/\nk = 0.5\n"),
        ("&g k = 1 /\n", "k", "&g k = 1 /\nk = 0.5\n"),
        ("! Only a comment, with a [bracket]", "k", "! Only a comment, with a [bracket]\nk = 0.5\n"),
        ("z = 1 2\n 3 4\n", "z(3)", "z = 1 2\n 0.5 4\n"),
    ],
)
def test_a_user_nl_is_read_as_cime_reads_it(text, entry, after):
    assert patched("user_nl_cam", text, {entry: Change(0.5)}) == after


@pytest.mark.parametrize(
    "text",
    [
        '"TRACER", "atmos_mod", "sphum" /\n',
        "#define KH 1.0\n#undef FAST\n",
        "#!/bin/sh\na=1\n",
        "a = 1;\n",
        "erf.fixed_dt = 1.0\n",
        "1.0  ! viscosity\n",
        "a: 1\n",
        "module m\n real :: a = 1.\nend\n",
        "a,b\n1,2\n",
    ],
)
def test_nothing_is_added_to_a_file_of_unknown_kind(text):
    document = open_document(text.encode(), "input")
    assert not document.can_add("k") and re.match("input line 1: .* under templates", document.why_unreadable())


def test_lines_that_continue_as_in_roms_are_assignments():
    text = "FRCNAME == a.nc |\n  b.nc \\ ! why\n  c.nc\nLBC(isFsur) == Per Clo\nVISC2 == 5.0d0\n"
    assert not open_document(text.encode(), "roms.in").why_unreadable()


def test_a_line_is_added_in_the_style_of_a_file_of_assignments():
    assert patched("settings", "# mine\na=1\nb=True\n", {"k": switch(False)}) == "# mine\na=1\nb=True\nk=False\n"


NEW = {"top": Change(1e-5), "clouds.on": switch(True), "sea.ice.kind": switch("no"), "sea.ice.n": Change(3)}


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("a.yaml", "clouds:\n    rate: 1 # why\n    z:\n    - 1\n\n# End", yaml.safe_load),
        ("a.yaml", "clouds:\r\n  note: |\r\n    text\r\nsea:\r\nz: [1,\r\n  2]", yaml.safe_load),
        ("a.yaml", "clouds: {rate: 1, }\nsea: {}\n...\n", yaml.safe_load),
        ("a.yaml", "# Nothing yet\n", yaml.safe_load),
        ("a.json", '{\n "clouds": {"z": [1]}\n}', yaml.safe_load),
        ("a.toml", "# Nothing yet", tomllib.loads),
        ("a.toml", "a = 1\n[clouds]\nz = [\n1]\n\n[sea.waves]\nh = 1", tomllib.loads),
        ("a.toml", "clouds = {rate = 1}\nsea.depth = 2\n[other]\n", tomllib.loads),
    ],
)
def test_omitted_keys_are_added_and_the_rest_stays(name, text, read):
    expected = read(text) or {}
    expected["top"] = 1e-5
    expected["clouds"] = expected.get("clouds", {}) | {"on": True}
    expected["sea"] = (expected.get("sea") or {}) | {"ice": {"kind": "no", "n": 3}}
    assert read(patched(name, text, NEW)) == expected


def test_a_new_key_follows_the_files_layout_and_replaces_nothing():
    clima = '[a]\nvalue = 1.0\ntype = "float"\n'
    assert tomllib.loads(patched("a.toml", clima, {"b": Change(0.5)}))["b"] == {"value": 0.5}
    text = "physics:\n  clouds:\n    rate: 1\n"
    assert patched("a.yaml", text, {"clouds.k": Change(0.5)}) == text + "    k: 0.5\n"
    document = open_document(text.encode(), "a.yaml")
    assert not any(map(document.can_add, ["physics", "physics.clouds.rate.k", "z(2)"]))


def test_a_growing_list_is_wrapped_where_that_is_safe_and_else_warned_of():
    values = ",".join(f"{1 + k / 10:.1f}E-5" for k in range(12))
    change = {"z": Change(2**0.5, factor=True)}
    namelist = open_document(f" &P\n z= {values},\n &\n".encode(), "data")
    after = namelist.patched(change).decode()
    assert max(map(len, after.splitlines())) <= 132 and not namelist.long_lines(change)
    assert f90nml.reads(after)["p"]["z"] == pytest.approx([2**0.5 * (1 + k / 10) * 1e-5 for k in range(12)])
    [warning] = open_document(f"z == {values}\n".encode(), "roms.in").long_lines(change)
    assert re.match(r"roms.in line 1 can become 2\d\d characters long", warning)
