"""The preset payu, against the real payu. Its model is a shell script, and its PBS a stand-in."""

import grp
import json
import os
import shutil

import pytest
import yaml
from support.models import write_session
from support.waiting import until
from support.workflows import workflow

from climtune.sessions import InputError
from climtune.sessions.jobs.launchers.workflow.payu import Payu

CONFIG = """model: test
laboratory: {top}/lab
exe: {top}/model.exe
walltime: "00:05:00"
ncpus: 1
runlog: false
metadata: {{enable: false}}
telemetry: {{enable: false}}
collate: {{enable: false}}
"""
# It crashes once, in the segment that the file `crash` names.
MODEL = """#!/bin/bash
if [ "$(cat {top}/crash 2>/dev/null)" = "${{PAYU_CURRENT_RUN:-0}}" ]; then rm {top}/crash; exit 1; fi
sed -n 's/ *a = //p' input.nml >value
"""
POST = """awk '{s += $1} END {print "{\\"y\\":" s "}"}' archive/output*/value >metrics.json"""
# A job gets only those of payu's variables that -v names. While the file `full` exists, no job may submit another.
QSUB = """cd_to=$PWD; cd {top}/jobs
[ -n "$PBS_JOBID" ] && [ -e ../full ] && {{ echo "qsub: would exceed queue normal's per-user limit" >&2; exit 38; }}
n=1; until mkdir $n 2>/dev/null; do n=$((n + 1)); done
while [ "$1" != -- ]; do [ "$1" = -v ] && variables=${{2//,/ }}; shift; done; shift
echo "$cd_to" >$n/folder; cd "$cd_to"; unset ${{!PAYU_@}}
(env $variables PBS_JOBID=$n.srv "$@"; echo $? >{top}/jobs/$n/new; mv {top}/jobs/$n/{{new,status}}) >job.o$n 2>&1 &
echo $n.srv
"""
QSTAT = """cd {top}/jobs; shopt -s nullglob
case "$*" in
  *json*) echo '{{"Jobs": {{}}}}' ;;
  *-f*) for job in */folder; do n=${{job%/*}}
      printf 'Job Id: %s.srv\\n    Job_Name = job\\n    Variable_List = PBS_O_WORKDIR=%s\\n' $n "$(cat $job)"
      if [ -e $n/status ]; then printf '    job_state = F\\n    Exit_status = %s\\n' $(cat $n/status)
      else echo '    job_state = R'; fi
    done ;;
  *) for job in */folder; do [ -e ${{job%/*}}/status ] || echo "${{job%/*}}.srv me normal job 1 1 1 -- 00:05 R --"; done
esac
"""
NODES = {"nodes": {"n": {"resources_available": {"topology": "cpu-clx", "ncpus": 48, "mem": "201326592kb"}}}}


@pytest.fixture
def site(tmp_path, monkeypatch, stand_in):
    if not shutil.which("payu"):
        pytest.skip("payu is not on the PATH; .ci/run shows how to install it")
    for name in ("HOME", "XDG_CACHE_HOME", "PYTHONPATH"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("MODULESHOME", "PAYU_TELEMETRY_CONFIG", "PBS_JOBID"):
        monkeypatch.delenv(name, raising=False)
    # payu takes only a project that is among the user's supplementary groups, and lifts the limit on the stack.
    monkeypatch.setenv("PROJECT", grp.getgrgid(os.getgid()).gr_name)
    (tmp_path / "sitecustomize.py").write_text(
        "import os, resource\nos.getgroups = lambda: [os.getgid()]\nresource.setrlimit = lambda *limit: None\n"
    )
    (tmp_path / "jobs").mkdir()
    (tmp_path / "model.exe").write_text(MODEL.format(top=tmp_path))
    (tmp_path / "model.exe").chmod(0o755)
    stand_in("qsub", QSUB.format(top=tmp_path))
    stand_in("qstat", QSTAT.format(top=tmp_path))
    stand_in("qdel", "")
    stand_in("pbsnodes", f"echo '{json.dumps(NODES | {'timestamp': 2e9})}'")
    stand_in("mpirun", 'cd "$2"; exec "${@: -1}"')
    return tmp_path


def tuning(folder, segments, config="", staged=True, **launcher):
    """y is the sum of `a` over a run's segments. Unless config.yaml is `staged`, the command copies it."""
    command = f"echo x >data; echo x >diag; payu run -n {segments}"
    model = {"command": command, "namelists": ["input.nml"], "post": POST, "templates": ["config.yaml"]}
    if not staged:
        model |= {"command": "cp {{session}}/config.yaml .; " + command, "templates": []}
    session = write_session(
        folder,
        parameters={"a": {"min": 1, "max": 2}},
        metrics={"y": {"target": 1, "tolerance": 1}},
        model=model,
        launcher={"kind": "workflow", "preset": "payu", "patience": 2, **launcher},
    )
    (folder / "config.yaml").write_text(CONFIG.format(top=folder.parent) + config)
    (folder / "input.nml").write_text("&p\n a = 1.5\n/\n")
    session.design(runs=1)
    return session


def outcome(session):
    """Launch its run. Returns why that failed, or else how many times its own value of `a` it gave."""

    def ended():
        [run] = session.status()["runs"]
        if run["state"] == "planned":
            session.launch()
        return run if run["state"] not in ("planned", "queued", "running") else None

    if (run := until(ended, 400, explain=session.status))["state"] != "done":
        return run["reason"]
    folder = session.folder / "runs/r0001"
    given = json.loads((folder / "params.json").read_text())["a"]
    return round(json.loads((folder / "metrics.json").read_text())["y"] / given, 3)


@pytest.mark.slow
def test_a_chain_that_cannot_submit_its_next_segment_has_failed(site):
    (site / "full").touch()
    # A count that the command does not show is known from payu's records.
    assert outcome(tuning(site / "s", "$((1 + 2))")) == "payu stopped after 1 of 3 segments"


@pytest.mark.slow
@pytest.mark.parametrize("staged", [True, False])
def test_a_retry_after_a_crash_starts_from_the_beginning(site, staged):
    (site / "crash").write_text("1")
    assert outcome(tuning(site / "s", 2, staged=staged, retries=1)) == 2
    assert len(list(site.glob("lab/archive/*/output000"))) == 2


@pytest.mark.slow
def test_two_sessions_in_one_laboratory_have_their_own_output(site):
    assert [outcome(tuning(site / name, 1, "experiment: control\n")) for name in ("first", "second")] == [1, 1]


@pytest.mark.slow
def test_an_archive_that_another_session_has_used_gives_no_result_and_is_left_in_place(site):
    assert outcome(tuning(site / "first", 1, staged=False)) == 1
    second = tuning(site / "second", 1, staged=False)
    assert "shares payu's archive" in outcome(second)
    until(lambda: all((job / "status").exists() for job in site.glob("jobs/*")), 400)
    Payu("payu").prepare(second.folder / "runs/r0001")
    assert (site / "first/runs/r0001/archive/output000/value").exists()


@pytest.mark.slow
def test_on_slurm_one_segment_of_three_is_not_done(site, cluster, stand_in):
    # payu names a cluster and a quality of service that only one site has.
    stand_in("sbatch", f'exec {shutil.which("sbatch")} "$1" "$2" "${{@: -1}}"')
    session = tuning(site / "s", 3, "scheduler: slurm\n")
    assert "drops -n" in " ".join(session.check()["warnings"])
    assert outcome(session) == "payu stopped after 1 of 3 segments"


def test_a_scheduler_that_cannot_be_listed_is_refused(tmp_path):
    session = tuning(tmp_path / "s", 1, "scheduler: lsf\n")
    with pytest.raises(InputError, match=r"config.yaml line 10: .* lsf.*`status:`"):
        session.launch()


@pytest.mark.parametrize(
    ("left", "reason"),
    [
        ("", ""),
        ("ln -s /nowhere work", "work folder"),
        ("touch -d yesterday archive/output000", "already had output"),
        ("true || payu run --nruns=2", "after 1 of 2 segments"),
    ],
)
def test_a_payu_that_keeps_no_records_is_judged_by_its_folders(tmp_path, stand_in, left, reason):
    stand_in("qstat", "")
    session = workflow(tmp_path, f"touch config.yaml; mkdir -p archive/output000; {left}", preset="payu")
    session.launch()
    state = "failed" if reason else "done"
    until(lambda: session.status()["runs"][0]["state"] == state, explain=session.status)
    assert reason in session.status()["runs"][0]["reason"]


def test_a_config_saved_on_windows_is_read_and_named(tmp_path):
    (folder := tmp_path / "r0001").mkdir()
    (folder / "config.yaml").write_text("\ufeffscheduler: 'slurm' # here\r\nexperiment: control\r\nmodel: mom")
    assert Payu("payu").batch_system(folder) == "slurm"
    Payu("payu").prepare(folder)
    config = yaml.safe_load((folder / "config.yaml").read_bytes())
    assert config.pop("experiment").startswith("control-r0001-")
    assert config == {"scheduler": "slurm", "model": "mom"}
