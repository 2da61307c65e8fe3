import os
import sys
from pathlib import Path

import pytest
from support import slurm


@pytest.fixture(scope="session")
def slurm_cluster():
    if reason := slurm.why_not():
        pytest.skip(reason)
    cluster = slurm.Cluster()
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.stop()


@pytest.fixture
def cluster(slurm_cluster, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(slurm_cluster.conf))
    return slurm_cluster


@pytest.fixture
def stand_in(tmp_path_factory, monkeypatch):
    """Puts a shell script on the path, in front of any real command of that name."""
    folder = tmp_path_factory.mktemp("bin")
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def install(name, text):
        (folder / name).write_text(f"#!/bin/bash\n{text}\n")
        (folder / name).chmod(0o755)
        return folder / name

    return install


@pytest.fixture
def pbs(stand_in, tmp_path_factory):
    home, script = tmp_path_factory.mktemp("pbs"), Path(slurm.__file__).with_name("pbs_stand_in.py")
    for name in ("qsub", "qstat", "qdel"):
        stand_in(name, f'exec {sys.executable} -S {script} {home} {name} "$@"')
    return home
