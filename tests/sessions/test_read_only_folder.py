import errno
import os

import pytest

from climtune.sessions.disk.files import explain
from climtune.sessions.disk.lock import Lock


def test_the_error_names_the_folder_and_not_the_locks_token(tmp_path, monkeypatch):
    def refuse(text, path, *_):
        raise OSError(errno.EROFS, "Read-only file system", text, None, path)

    # Permissions would not stop a test that runs as root.
    monkeypatch.setattr(os, "symlink", refuse)
    with pytest.raises(OSError, match="Read-only") as caught:
        Lock(tmp_path).acquire("command")
    assert explain(caught.value) == f"Read-only file system ({tmp_path})."
