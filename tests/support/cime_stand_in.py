"""A stand-in for CIME's scripts, which answers to the name of the link by which it is called. Jobs run at once.

It does what CIME 5.6.51 and 6.4.6 were seen to do:
- A case's tools are links into CIME, and its variables are spread over several XML files.
- A clone has RESUBMIT=0 and CONTINUE_RUN=FALSE, every other variable as its base has it, and a link to its SourceMods.
- A clone is not set up (since version 6), and then cannot be submitted.
- xmlchange splits at commas, and notes its command in CaseStatus. A case cannot have a space in its path.
- The lines of case.submit are written when it returns. The model overwrites the rpointer files.
Each segment archives a file that holds the value of `a` in user_nl_cam.
"""

import re
import shutil
import sys
from pathlib import Path

TOOLS = ("xmlchange", "xmlquery", "case.setup", "case.submit")
FILES = {
    "env_case.xml": ("CASE", "CASEROOT", "CIMEROOT", "MODEL"),
    "env_build.xml": ("CIME_OUTPUT_ROOT", "EXEROOT", "BUILD_COMPLETE"),
    "env_batch.xml": ("BATCH_SYSTEM",),
}


def load(case):
    text = "".join(path.read_text() for path in case.glob("env_*.xml"))
    return dict(re.findall(r'id="(\w+)" value="([^"]*)"', text))


def store(case, values):
    texts = {}
    for name, value in values.items():
        file = next((file for file, names in FILES.items() if name in names), "env_run.xml")
        texts[file] = texts.get(file, "") + f'<entry id="{name}" value="{value}">\n<type>char</type>\n</entry>\n'
    for file, text in texts.items():
        (case / file).write_text(f"<file>\n{text}</file>\n")


def change(case, **values):
    store(case, load(case) | values)


def resolved(values, name):
    return re.sub(r"\$(\w+)", lambda match: resolved(values, match[1]), values[name])


def note(case, *lines):
    with (case / "CaseStatus").open("a") as file:
        file.writelines(f"2026-01-01 10:00:00: {line}\n ---------------\n" for line in lines)


def make_case(case, values):
    case.mkdir(parents=True)
    store(case, values | {"CASE": case.name, "CASEROOT": case})
    for tool in TOOLS:
        (case / tool).symlink_to(Path(values["CIMEROOT"], "CIME/Tools", tool))


def built_case(home, **changes):
    """Install the stand-in as ~/cesm/cime, and make ~/cases/base."""
    root = home / "cesm/cime"
    for path in [root / "scripts/create_clone", *(root / "CIME/Tools" / tool for tool in TOOLS)]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!{sys.executable} -S\n{Path(__file__).read_text()}")
        path.chmod(0o755)
    values = {
        "CIMEROOT": root,
        "MODEL": "cesm",
        "CIME_OUTPUT_ROOT": home / "scratch",
        "EXEROOT": "$CIME_OUTPUT_ROOT/$CASE/bld",
        "RUNDIR": "$CIME_OUTPUT_ROOT/$CASE/run",
        "DOUT_S_ROOT": "$CIME_OUTPUT_ROOT/archive/$CASE",
        "BUILD_COMPLETE": "TRUE",
        "BATCH_SYSTEM": "slurm",
        "DOUT_S": "TRUE",
        "RESUBMIT": 1,
        "CONTINUE_RUN": "FALSE",
        "RUN_TYPE": "startup",
        "GET_REFCASE": "FALSE",
        "RUN_REFCASE": "spin",
        "RUN_REFDATE": "0005-01-01",
        "RUN_REFDIR": "cesm2_init",
    }
    make_case(case := home / "cases/base", values | changes)
    for folder in (case / "SourceMods", home / "scratch/base/run", home / "scratch/base/bld"):
        folder.mkdir(parents=True)
    for path in (case / "user_nl_cam", case / "user_nl_cpl", home / "scratch/base/bld/cesm.exe"):
        path.write_text("! Users should add their changes below\n")
    return case


def create_clone(arguments):
    case, base = (Path(arguments[arguments.index(flag) + 1]) for flag in ("--case", "--clone"))
    if " " in str(case):
        sys.exit("ERROR: xmllint failed to load external entity")
    values = load(base)
    make_case(case, values | {"RESUBMIT": 0, "CONTINUE_RUN": "FALSE", "EXEROOT": resolved(values, "EXEROOT")})
    (case / "SourceMods").symlink_to(base / "SourceMods")
    for path in base.glob("user_*"):
        shutil.copy(path, case)


def run_segment(case, values, segment):
    """Whether the model ran. It crashes once if there is a file ~/crash."""
    run, name = Path(resolved(values, "RUNDIR")), values["CASE"]
    run.mkdir(parents=True, exist_ok=True)
    job = 2 * segment + 1
    note(case, *(f"case.submit {how} case.run:{job}, case.st_archive:{job + 1}" for how in ("starting", "success")))
    note(case, f"case.run starting {job}", f"model execution starting {job}")
    pointer = run / "rpointer.drv"
    lacks_restart = values["RUN_TYPE"] == "branch" and not (pointer.exists() and (run / pointer.read_text()).exists())
    if lacks_restart or (Path.home() / "crash").exists():
        (Path.home() / "crash").unlink(missing_ok=True)
        (run / f"cesm.log.{job}").write_text("the model blew up\n")
        note(case, "model execution error \nERROR: Command failed", "case.run error \nERROR: RUN FAIL")
        return False
    pointer.write_text(restart := f"{name}.cpl.r.{segment}.nc")
    (run / restart).touch()
    history = Path(resolved(values, "DOUT_S_ROOT"), "atm/hist")
    history.mkdir(parents=True, exist_ok=True)
    value = re.search(r"\ba *= *(\S+)", (case / "user_nl_cam").read_text())[1]
    (history / f"{name}.cam.h0.{segment}").write_text(f"{value}\n")
    note(case, f"model execution success {job}", f"case.run success {job}")
    note(case, f"st_archive starting {job + 1}", f"st_archive success {job + 1}")
    return True


def submit(case):
    if not (case / ".case.run").exists():
        note(case, "case.submit starting", "case.submit error")
        sys.exit("ERROR: cannot submit case.run")
    values = load(case)
    for segment, left in enumerate(range(int(values["RESUBMIT"]), -1, -1)):
        change(case, RESUBMIT=left)
        if not run_segment(case, values, segment):
            break


def main(tool, arguments, case):
    if tool == "create_clone":
        create_clone(arguments)
    elif tool == "xmlquery":
        print(resolved(load(case), arguments[-1]), end="")
    elif tool == "xmlchange":
        change(case, **dict(pair.split("=") for pair in arguments[0].split(",")))
        note(case, f"xmlchange success <command> ./xmlchange {arguments[0]}  </command>")
    elif tool == "case.setup":
        (case / ".case.run").touch()
        note(case, "case.setup starting", "case.setup success")
    else:
        submit(case)


if __name__ == "__main__":
    main(Path(sys.argv[0]).name, sys.argv[1:], Path.cwd())
