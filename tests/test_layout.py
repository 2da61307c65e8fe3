from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_folder_is_small_and_says_its_job():
    folders = {path.parent for part in ("engine", "sessions", "tui") for path in (ROOT / part).rglob("*.py")}
    for folder in folders:
        assert len(list(folder.glob("*.py"))) <= (5 if folder == ROOT / "sessions" else 14), folder
        assert (folder / "__init__.py").read_text().startswith('"""'), folder
