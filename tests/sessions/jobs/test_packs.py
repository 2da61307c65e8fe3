"""Each run of a pack gets its share of the job's cores."""

import pytest
from support.models import shell_session

# It ends only when all four runs have started.
MEET = "touch here; for n in $(seq 300); do [ $(ls ../*/here | wc -l) = 4 ] && exit; sleep 0.1; done; exit 1"


@pytest.mark.parametrize(("ranks", "threads", "seen"), [(8, 1, "1 2"), (1, 8, "2 1")])
def test_on_pbs_whatever_its_threads(tmp_path, pbs, monkeypatch, ranks, threads, seen):
    (tmp_path / "nodes").write_text("node\n" * ranks)
    for name, value in {"NCPUS": threads, "OMP_NUM_THREADS": threads, "PBS_NODEFILE": tmp_path / "nodes"}.items():
        monkeypatch.setenv(name, str(value))
    options = {"select": f"1:ncpus=8:mpiprocs={ranks}:ompthreads={threads}"}
    before = f"({MEET}) || exit; echo $OMP_NUM_THREADS $(wc -l <$PBS_NODEFILE) >seen"
    setup = [f"export OMP_NUM_THREADS={threads}"]
    session = shell_session(tmp_path, before, launcher={"kind": "pbs", "pack": 4, "options": options, "setup": setup})
    session.design(runs=4)
    assert session.launch(wait=True)["counts"] == {"done": 4}
    assert {path.read_text().strip() for path in tmp_path.glob("runs/*/seen")} == {seen}


@pytest.mark.xdist_group("slurm")
def test_on_real_slurm_the_runs_sruns_go_side_by_side(tmp_path, cluster):
    before = f"srun --mpi=none bash -c 'echo $SLURM_PROCID >>ranks; {MEET}' || exit"
    launcher = {"kind": "slurm", "pack": 4, "cores": 2, "options": {"nodes": 1, "ntasks": 8, "mem": 400}}
    session = shell_session(tmp_path, before, launcher=launcher)
    session.design(runs=4)
    assert session.launch(wait=True)["counts"] == {"done": 4}, session.log("r0001")
    assert [sorted(path.read_text().split()) for path in tmp_path.glob("runs/*/ranks")] == [["0", "1"]] * 4
