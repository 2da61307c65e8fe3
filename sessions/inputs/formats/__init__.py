"""The files in which models keep their parameters. Each is edited where its values stand, and never rewritten."""

import re
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.sessions.inputs.formats.contract import Document

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_document(data: bytes, name: str) -> Document:
    """Its kind is known by its name, and failing that by what it holds."""
    from climtune.sessions.inputs.formats import assignments, namelist, netcdf, trees

    if data.startswith(NETCDF):
        return netcdf.ParameterFile(data, name)
    if b"\0" in data:
        raise InputError(f"{name} is not plain text, so no value can be set in it. Is it UTF-16? Save it as UTF-8.")
    if b"\r" in data and b"\n" not in data:
        raise InputError(f"{name} ends its lines with a carriage return alone. Save it with Unix line endings.")
    ending = Path(Path(name).name.removesuffix(".in")).suffix.lower()
    by_ending = {".yaml": trees.Yaml, ".yml": trees.Yaml, ".json": trees.Yaml, ".toml": trees.Toml}
    if ending in by_ending:
        return by_ending[ending](data, name)
    if ending == ".def":
        return assignments.Def(data, name)
    if re.search(rb"^(\xef\xbb\xbf)?[ \t]*\[[^]\n]+]\s*([#;].*)?$", data, re.M) and not namelist.has_groups(data):
        return trees.Ini(data, name)
    if re.match(r"(MOM|SIS)_", Path(name).name) or not namelist.has_groups(data):
        return assignments.Bare(data, name)
    return namelist.Namelist(data, name)
