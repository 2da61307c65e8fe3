"""An earlier release, as a peer."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.timing import ROOT

SECOND_RELEASE = "84cb449"


@contextmanager
def release(commit: str) -> Iterator[Path]:
    """Yield a folder in which Python imports that release's `climtune` and `benchmarks`. It needs the git history."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        package = Path(name, "climtune")
        files.extractall(package, filter="data")
        (package / "__init__.py").touch()
        (package / "benchmarks").rename(package.with_name("benchmarks"))
        yield package.parent
