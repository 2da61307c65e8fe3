"""Stand-ins for qsub, qstat and qdel, after the PBS Professional reference guide. Called as: THIS HOME COMMAND ARGS."""

import getopt
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

HOME, COMMAND, ARGUMENTS = Path(sys.argv[1]), sys.argv[2], sys.argv[3:]
HEADER = """
server:
                                                                                                   Req'd  Req'd   Elap
Job ID                         Username        Queue           Jobname         SessID   NDS  TSK   Memory Time  S Time
------------------------------ --------------- --------------- --------------- -------- ---- ----- ------ ----- - -----
"""


def refuse(text, status):
    print(text, file=sys.stderr)
    sys.exit(status)


def state(number, index):
    return (
        "X" if (HOME / f"{number}.{index}.over").exists() else "R" if (HOME / f"{number}.{index}.pid").exists() else "Q"
    )


def live_jobs():
    jobs = {path.stem: json.loads(path.read_text()) for path in HOME.glob("*.json")}
    return {number: job for number, job in jobs.items() if any(state(number, i) != "X" for i in job["indices"])}


def qsub():
    pairs, [script] = getopt.getopt(ARGUMENTS, "A:J:N:P:W:j:l:o:q:r:V")
    options, attributes = dict(pairs), dict(value.split("=", 1) for flag, value in pairs if flag in ("-W", "-l"))
    if options.get("-q", "workq") != "workq":
        refuse("qsub: Unknown queue", 170)
    if "max_run_subjobs" in attributes and (HOME / "old").exists():
        refuse("qsub: Undefined attribute  max_run_subjobs", 2)
    first, last = map(int, options.get("-J", "0-0").split("-"))
    if "-J" in options and first >= last:
        refuse("qsub: illegal -J value", 2)
    if "-J" in options and options.get("-r") == "n":
        refuse("qsub: cannot submit non-rerunable Array Job", 2)
    number = str(len(list(HOME.glob("*.json"))) + 1)
    job = {
        "options": options,
        "attributes": attributes,
        "indices": list(range(first, last + 1)),
        "folder": str(Path.cwd()),
    }
    (HOME / f"{number}.script").write_text(Path(script).read_text())
    (HOME / f"{number}.json").write_text(json.dumps(job))
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.Popen([sys.executable, "-S", __file__, HOME, "serve", number], start_new_session=True, **quiet)
    print(f"{number}{'[]' * ('-J' in options)}.server")


def serve():
    [number] = ARGUMENTS
    job, running = json.loads((HOME / f"{number}.json").read_text()), {}
    while set(re.findall(r"\d+", job["attributes"].get("depend", ""))) & live_jobs().keys():
        time.sleep(0.05)
    while waiting := [i for i in job["indices"] if state(number, i) != "X"]:
        for index in waiting:
            if index in running and running[index].poll() is not None:
                (HOME / f"{number}.{index}.over").touch()
                del running[index]
            elif index not in running and len(running) < int(job["attributes"].get("max_run_subjobs", 99)):
                # A job starts in the home folder, not where it was submitted.
                output = Path(job["folder"], job["options"]["-o"].replace("^array_index^", str(index))).open("w")  # noqa: SIM115
                variables = (
                    os.environ
                    | {"PBS_O_WORKDIR": job["folder"]}
                    | ({"PBS_ARRAY_INDEX": str(index)} if "-J" in job["options"] else {})
                )
                command = ["bash", HOME / f"{number}.script"]
                running[index] = subprocess.Popen(
                    command, cwd=HOME, env=variables, stdout=output, stderr=output, start_new_session=True
                )
                (HOME / f"{number}.{index}.pid").write_text(str(running[index].pid))
        time.sleep(0.05)


def qstat():
    if ARGUMENTS[0] == "-Q":
        return None if ARGUMENTS[1:] in ([], ["workq"]) else refuse(f"qstat: Unknown queue {ARGUMENTS[1]}", 170)
    print(HEADER)
    for number, job in live_jobs().items():
        array = "-J" in job["options"]
        rows = [("[]", "B")] * array + [(f"[{i}]" * array, state(number, i)) for i in job["indices"]]
        for suffix, letter in rows:
            user, name = ARGUMENTS[ARGUMENTS.index("-u") + 1], job["options"]["-N"][:15]
            print(f"{number + suffix + '.server':<30} {user:<15} {'workq':<15} {name:<15}", end="")
            print(f"      --     1     1    --    --  {letter}   -- ")
            print("   Not Running: Insufficient amount of resource: ncpus" if letter == "Q" else "    -- ")
    return None


def qdel():
    for name in ARGUMENTS:
        number, index = re.fullmatch(r"(\d+)(?:\[(\d+)\])?\.server", name).groups("0")
        if state(number, index) == "R":
            os.killpg(int((HOME / f"{number}.{index}.pid").read_text()), signal.SIGTERM)
        else:
            (HOME / f"{number}.{index}.over").touch()


{"qsub": qsub, "serve": serve, "qstat": qstat, "qdel": qdel}[COMMAND]()
