import pytest

from climtune.engine.base.errors import InputError
from climtune.sessions.inputs.formats import open_document


def test_a_comment_cannot_swallow_the_lines_after_a_bare_carriage_return():
    lines = [b"&phys", b" a = 1.5 ! note", b" b = 2", b"/", b""]
    assert open_document(b"\r\n".join(lines), "in.nml").numbers() == {"phys/a": 1.5, "phys/b": 2}
    with pytest.raises(InputError, match="carriage return"):
        open_document(b"\r".join(lines), "in.nml")
