"""Runs the commands that the manual shows."""

import contextlib
import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import f90nml
import pytest
import yaml
from support.commands import ask
from typer.main import get_command

from climtune.engine.methods import METHODS
from climtune.sessions import Session
from climtune.sessions.settings.fields import FieldSettings, Observations, RegionSettings
from climtune.sessions.settings.launcher import LauncherSettings
from climtune.sessions.settings.objective import MetricSettings, ParameterSettings
from climtune.sessions.settings.schema import ModelSettings, Settings
from climtune.sessions.settings.session_yaml import SettingsFile
from climtune.tui.actions.table import ACTIONS
from climtune.tui.cli import commands

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.S)


def follow(page, folder, section="", changes=()):
    """Saves each block that follows a file's name, and runs each `sh` or `python` block that does not."""
    path, words = f"{Path(sys.executable).parent}:{os.environ['PATH']}", (ROOT / page).read_text()
    words = words.split(f"## {section}\n")[1].split("\n## ")[0] if section else words
    for old, new in changes:
        assert old in words
        words = words.replace(old, new)
    for name, language, text in BLOCK.findall(words):
        if name:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        elif language in ("sh", "python"):
            command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.slow
def test_the_tutorial_tunes_plasim(tmp_path):
    """With runs of four days."""
    pytest.importorskip("exoplasim")
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shorter = [
        ("plasim.py build", "plasim.py build --spin-up 12 --days 4"),
        ("plasim.py run", "plasim.py run --days 4"),
    ]
    follow("docs/tutorial.md", tmp_path, changes=shorter)
    tuned = f90nml.read(tmp_path / "tuned/rainmod_namelist")["rainmod_nl"]
    assert tuned["rcritmod"] == pytest.approx(0.97, abs=0.012)
    assert Session(tmp_path / "plasim").analyse()["score"]["best_run"] < 0.5


def test_the_recipe_for_radiative_balance(tmp_path):
    follow("docs/recipes.md", tmp_path, "Radiative balance")
    targets = Session(tmp_path / "planet").analyse()["outcome"]["targets"]
    predicted = {name: target["predicted"] for name, target in targets.items()}
    assert predicted == pytest.approx({"rsnt": 240, "rlut": 239, "net": 1}, abs=0.1) and predicted["net"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["Short runs", "Retuning", "How far to trust an answer"])
def test_a_recipe_beats_the_default(tmp_path, recipe):
    follow("docs/recipes.md", tmp_path, recipe)
    [folder] = tmp_path.iterdir()
    result = Session(folder).analyse()
    assert result["score"]["best_run"] < 1
    assert all(link["used"] for link in result.get("configurations", {}).values())


@pytest.mark.slow
def test_the_recipe_from_the_answer_to_an_adopted_run(tmp_path, data):
    (tmp_path / "cnrm").symlink_to(data / "cnrm")
    follow("docs/recipes.md", tmp_path, "From the answer to an adopted run")
    status = Session(tmp_path / "arpege").status()
    [adopted] = [run for run in status["runs"] if run["id"] == status["adopted"]]
    assert yaml.safe_load((tmp_path / "tuned.yaml").read_text()) == adopted["parameters"]
    assert status["counts"]["planned"] == 1 and "rlut RMSE (held out)" in (tmp_path / "tuned.yaml").read_text()


@pytest.mark.slow
def test_the_icon_example(tmp_path, data):
    """The real values, laid out as the authors have them."""
    samples = tmp_path / "bonnet/D-read_and_analyze_output_data/ParamSamplesForICON"
    tables = tmp_path / "bonnet/C-Postprocessing_PaperExample/tables/ALL_PPES_IN_PAPER"
    samples.mkdir(parents=True)
    tables.mkdir(parents=True)
    for name, prefix in (("ppe1.csv", ""), ("ppe2.csv", "2nd")):
        head, *rows = csv.reader((data / "icon" / name).read_text().splitlines())
        for j, theirs in enumerate(["Emid", "Epen", "Edd", "Taumf", "Pr", "R0top"], 1):
            path = samples / f"{prefix}sample_Emid_Epen_Edd_Taumf_Pr_R0top-{theirs}.txt"
            path.write_text("".join(f"{row[j]}\n" for row in rows))
        for run, row in enumerate(rows):
            lines = [f"5 9 M\n({key:>10} -9.0 {mean:>12} 9.0 % text ) s\n" for key, mean in zip(head, row, strict=True)]
            (tables / f"table_1979-1981_nrun_{run}-{prefix}LHCsampling_fldmean_ANN.ps").write_text("".join(lines[7:]))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    follow("examples/icon/README.md", tmp_path)
    assert Session(tmp_path / "icon").workspace.run("ppe2_00").metrics["net_toa"] == float(rows[0][9])
    assert Session(tmp_path / "icon").analyse()["best_run"] == "ppe2_00"


@pytest.mark.slow
def test_climlab_is_tuned_to_observed_zonal_means(tmp_path, data):
    (tmp_path / "obs.nc").symlink_to(data / "obs/annual_2deg.nc")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    follow("examples/climlab/README.md", tmp_path)
    assert Session(tmp_path / "ebm").analyse()["score"]["best_run"] < 0.8


@pytest.mark.parametrize(
    "page",
    [
        "choosing",
        "history",
        "quadtune",
        "candidates",
        "threestep",
        "refine",
        "kalman",
        "trust",
        "commands",
        "decisions",
    ],
)
@pytest.mark.slow
def test_a_pages_commands_work(tmp_path, page):
    follow(f"docs/{page}.md", tmp_path)
    [journal] = tmp_path.glob("*/journal.jsonl")
    assert list(Session(journal.parent).status()["counts"]) == ["done"]


def test_the_commands_for_those_who_come_from_other_tools(tmp_path, data):
    (tmp_path / "regional").symlink_to(data / "quadtune")
    for path in (data / "htexplo/ocean").iterdir():
        (tmp_path / path.name).symlink_to(path)
    for k, (_, _, text) in enumerate(BLOCK.findall((ROOT / "docs/coming-from.md").read_text())):
        for words in (
            shlex.split(line.replace("study", f"study{k}")) for line in text.splitlines() if " open " not in line
        ):
            with contextlib.chdir(tmp_path):
                ask(*words[1:])
    assert Session(tmp_path / "study0").analyse()["loss"]["tuned"] > 0 and (tmp_path / "wave2/Params.asc").exists()


@pytest.mark.parametrize(
    "page",
    [
        "settings",
        "configurations",
        "fields",
        "cluster",
        "objective",
        "model-files",
        "workflows",
        "cime",
        "switches",
        "decisions",
    ],
)
def test_the_settings_that_are_shown_are_valid(page):
    [text] = [text for _, kind, text in BLOCK.findall((ROOT / f"docs/{page}.md").read_text()) if kind == "yaml"]
    assert SettingsFile.parse(textwrap.dedent(text)).settings.model_fields_set


def test_every_command_key_and_setting_is_in_the_manual_and_every_link_leads_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")]
    words = {
        word
        for page in pages
        for span in re.findall(r"`([^`\n]+)`", page.read_text())
        for word in [span, *re.findall(r"\w+", span)]
    }
    schemas = [
        Settings,
        ParameterSettings,
        MetricSettings,
        ModelSettings,
        LauncherSettings,
        FieldSettings,
        Observations,
        RegionSettings,
    ]
    names = {
        name for schema in [*schemas, *(entry.options() for entry in METHODS.values())] for name in schema.model_fields
    }
    names |= {*METHODS, *get_command(commands()).commands, *(action.shown for action in ACTIONS)}
    assert names | {name for name in vars(Session) if not name.startswith("_")} <= words
    links = [(page, link) for page in pages for link in re.findall(r"]\(([^)#:]+)[)#]", page.read_text())]
    assert [link for page, link in links if not (page.parent / link).exists()] == []
