"""What a configuration's launcher takes from the main one."""

import pytest
from support.models import shell_session

from climtune.sessions import InputError
from climtune.sessions.settings.session_yaml import SettingsFile

SLURM = "{kind: slurm, max_running: 50, pack: 2, retries: 1, setup: module load x, options: {A: clim, mem_per_cpu: 2}}"
CIME = "{kind: workflow, preset: cime, case: base, max_running: 8}"


def settings_of(main, own):
    return SettingsFile.parse(f"launcher: {main}\nconfigurations:\n  short: {own}\n").settings.of("short")


def test_runs_that_ask_only_for_another_time_limit_go_to_the_scheduler(tmp_path, stand_in):
    stand_in("sbatch", f'echo "$@" >{tmp_path}/asked; echo 101')
    stand_in("squeue", "")
    session = shell_session(
        tmp_path,
        launcher={"kind": "slurm", "options": {"account": "clim", "time": "12:00:00"}},
        configurations={"short": {"launcher": {"options": {"time": "00:30:00"}}}},
    )
    session.design(runs=2, configuration="short")
    session.launch()
    asked = (tmp_path / "asked").read_text() + "".join(path.read_text() for path in tmp_path.glob("jobs/*/*.sbatch"))
    assert "--account=clim" in asked and "--time=00:30:00" in asked and "12:00:00" not in asked
    assert not list(tmp_path.glob("runs/*/executions"))


def test_options_are_merged_key_by_key():
    launcher = settings_of(SLURM, "{launcher: {pack: 4, options: {mem-per-cpu: 1, t: 5}}}").launcher
    assert (launcher.kind, launcher.pack, launcher.max_running) == ("slurm", 4, 50)
    assert launcher.options == {"A": ["clim"], "mem-per-cpu": ["1"], "t": ["5"]}


def test_another_kind_takes_only_the_retries_and_the_setup():
    launcher = settings_of(SLURM, "{launcher: local}").launcher
    assert launcher.model_dump(exclude_defaults=True) == {"retries": 1, "setup": ["module load x"]}


def test_the_presets_command_stays_with_the_preset():
    assert settings_of(CIME, "{cost: 0.5}").model.command.endswith(" base")
    assert settings_of(CIME, "{launcher: {case: short}}").model.command.endswith(" short")
    assert settings_of(CIME, "{command: bash own.sh}").model.command == "bash own.sh"
    assert not settings_of(CIME, "{launcher: local}").can_launch
    other = settings_of(CIME, "{launcher: {preset: slurm}}")
    assert not other.can_launch and other.launcher.max_running == 8


@pytest.mark.parametrize(("own", "message"), [("{options: {time: 5}}", "Remove its options"), ("slrum", "slurm")])
def test_the_launcher_is_checked_as_a_whole(own, message):
    with pytest.raises(InputError, match=f'line 3: .*"short" whose launcher .*{message}'):
        settings_of(CIME, f"{{launcher: {own}}}")
