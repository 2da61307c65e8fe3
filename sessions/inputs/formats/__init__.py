"""The files in which models keep their parameters. Each is edited where its values stand, and never rewritten."""

import re
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.sessions.inputs.formats.contract import Document

# The first bytes of a NetCDF file: the three classic formats, and HDF5.
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_document(data: bytes, name: str) -> Document:
    """Return a parameter file as a `Document`. Its kind is told by its name, and failing that by its content."""
    if data.startswith(NETCDF):
        from climtune.sessions.inputs.formats.netcdf import ParameterFile

        return ParameterFile(data, name)
    if b"\0" in data:
        raise InputError(f"{name} is not plain text, so no value can be set in it. Is it UTF-16? Save it as UTF-8.")
    if b"\r" in data and b"\n" not in data:
        raise InputError(f"{name} ends its lines with a carriage return alone. Save it with Unix line endings.")
    kind = _kind_by_name(Path(name).name.removesuffix(".in")) or _kind_by_content(data, Path(name).name)
    return kind(data, name)


def _kind_by_name(name: str) -> type[Document] | None:
    from climtune.sessions.inputs.formats import assignments, cdl, rose, toml_files, xml_files, yaml_files

    by_ending: dict[str, type[Document]] = {
        ".yaml": yaml_files.Yaml,
        ".yml": yaml_files.Yaml,
        ".json": yaml_files.Yaml,
        ".toml": toml_files.Toml,
        ".def": assignments.Def,
        ".xml": xml_files.Xml,
        ".cdl": cdl.Cdl,
    }
    if kind := by_ending.get(Path(name).suffix.lower()):
        return kind
    if re.search(r"user_nl_\w+$", name):
        return assignments.UserNl
    return rose.Rose if re.fullmatch(r"rose-.*\.conf", name) else None


def _kind_by_content(data: bytes, name: str) -> type[Document]:
    from climtune.sessions.inputs.formats import assignments, cdl, namelist, rose, rundeck, trees, xml_files

    text = data.decode("utf-8-sig", "replace")
    if re.match(r"\s*<[?!A-Za-z]", text):
        return xml_files.Xml
    if re.match(r"(\s*//.*\n)*\s*netcdf\s[^{=]*\{", text):
        return cdl.Cdl
    if rundeck.OPENING.search(text):
        return rundeck.Rundeck
    if re.search(r"^\[!{0,2}namelist:.*]\s*$", text, re.M):
        return rose.Rose
    if namelist.has_groups(data):
        return assignments.Bare if re.match(r"(MOM|SIS)_", name) else namelist.Namelist
    return trees.Ini if re.search(r"^[ \t]*\[[^]\n]+]\s*([#;].*)?$", text, re.M) else assignments.Bare
