"""Writes varied namelists. Fortran must read the same values from each before and after, except the tuned one."""

import random
import shutil
import subprocess

import numpy as np
import pytest

from climtune.sessions.inputs.formats import open_document
from climtune.sessions.inputs.formats.contract import Change

PROGRAM = """
type t
  real(8) :: e, v(3)
end type
type(t) :: cfg(2)
real(8) :: a, aa, z(6), m(3, 2), other
character(len=60) :: s
character(len=500) :: path
logical :: flag
complex :: c
namelist /p/ a, aa, z, m, cfg, s, flag, c
namelist /q/ a, other
do
  read(*, '(A)', end=9) path
  a = -1; aa = -1; z = -1; m = -1; cfg = t(-1, -1); s = ''; flag = .false.; c = 0
  open(10, file=path)
  read(10, nml=p, iostat=status_p)
  write(*, '(*(G0, 1X))', advance='no') a, aa, z, m, cfg, merge(1, 0, flag), c, sum(iachar(transfer(s, 'x', 60)))
  rewind(10)
  read(10, nml=q, iostat=status_q)
  print *, a, other, status_p, status_q
  close(10)
end do
9 end
""".replace("status_", "istat_")
ELEMENTS = [
    "a",
    "aa",
    *(f"z({i})" for i in range(1, 7)),
    *(f"m({i},{j})" for j in (1, 2) for i in (1, 2, 3)),
    *(f"cfg({i})%{part}" for i in (1, 2) for part in ("e", "v(1)", "v(2)", "v(3)")),
]
# Each with the most values that it can take.
TARGETS = {
    **dict.fromkeys(ELEMENTS, 1),
    "z": 6,
    "z(:)": 6,
    "z(2:4)": 3,
    "z(3:)": 4,
    "z(:2)": 2,
    "z(1:5:2)": 3,
    "z(6:2:-2)": 3,
    "z(4)": 3,
    "m": 6,
    "m(:,2)": 3,
    "m(2,:)": 2,
    "m(1:2,1:2)": 4,
    "m(:,:)": 6,
    "m(2,1)": 5,
    "cfg(:)%e": 2,
    "cfg(2)%v": 3,
    "cfg(1)%v(2:3)": 2,
    "cfg(1)": 4,
    "cfg(1:2)%v(2)": 2,
}
OTHERS = ["s = 'a = 1 / b'", 's = "it""s ! &q z=2 /"', "flag = .true.", "flag = T", "c = (1.0, 2.0)", "s = 'don''t'"]


def assignment(rng):
    if rng.random() < 0.2:
        return rng.choice(OTHERS)
    target = rng.choice(list(TARGETS))
    left, values = rng.randint(1, TARGETS[target]), []
    while left:
        repeat = rng.randint(1, left) if rng.random() < 0.3 else 1
        text = rng.choice(["{}.", "{}", "{}.5d-1", "-.{}E+2", "+{}.25", "{}e0", "{}.0-1"]).format(rng.randint(1, 99))
        text = "" if values and left > repeat and rng.random() < 0.15 else text
        values, left = [*values, f"{repeat}*{text}" if repeat > 1 else text], left - repeat
    between = rng.choice([", ", ",", " , ", ",\n    "] + [" "] * all(values))
    return rng.choice([target, target.upper()]) + rng.choice(["=", " = ", "\t= "]) + between.join(values)


def namelist(rng):
    ends = ["\n", ",\n", " ! z(2) = 9, / 'x\n", ", ", "\n\n  ! a = 4\n"]
    body = "".join(f" {assignment(rng)}{rng.choice(ends)}" for _ in range(rng.randint(1, 9)))
    opening, closing = rng.choice([("&p", "/"), ("&P", "/ the end"), ("$p", "$end"), ("&p", "&END")])
    groups = [f"{opening}\n{body}{closing}\n", "&q a = 7., other = 8. /\n"]
    rng.shuffle(groups)
    text = rng.choice(["", "! &p a = 3 /\n", "A title, with a = 2 in it\n"]) + "".join(groups)
    return text.replace("\n", rng.choice(["\n", "\n", "\r\n"])).encode()


def test_fortran_reads_only_the_tuned_value_differently(tmp_path):
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")
    (tmp_path / "read.f90").write_text(PROGRAM)
    subprocess.run(["gfortran", "read.f90", "-o", "read"], cwd=tmp_path, check=True)
    rng, cases = random.Random(1), []
    for k in range(1500):
        before, tuned = namelist(rng), {j: rng.uniform(100, 200) for j in rng.sample(range(len(ELEMENTS)), 3)}
        after = open_document(before, "nml").patched({f"p/{ELEMENTS[j]}": Change(v) for j, v in tuned.items()})
        (tmp_path / f"{k}.before").write_bytes(before)
        (tmp_path / f"{k}.after").write_bytes(after)
        cases.append((before, after, tuned))
    names = "".join(f"{k}.before\n{k}.after\n" for k in range(len(cases)))
    output = subprocess.run(["./read"], cwd=tmp_path, input=names, text=True, capture_output=True, check=True).stdout
    rows, valid = np.loadtxt(output.splitlines()).reshape(len(cases), 2, -1), 0
    for (before, after, tuned), (expected, read) in zip(cases, rows, strict=True):
        if not expected[-2:].any():
            expected[list(tuned)], valid = list(tuned.values()), valid + 1
            assert read.tolist() == expected.tolist(), f"{before.decode()}\nbecame\n{after.decode()}"
    assert valid > 0.9 * len(cases)
