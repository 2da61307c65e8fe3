"""The parameters that a newcomer's files have to offer: from a namelist, a CIME case or a table of ranges."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.values import logical
from climtune.engine.base.words import number
from climtune.sessions.guide.offers import Changes, Offer, as_setting
from climtune.sessions.inputs.entries import split_entry
from climtune.sessions.inputs.formats import open_document
from climtune.sessions.inputs.formats.contract import BARE, Document, stem
from climtune.sessions.readers.text import read_bytes, read_text
from climtune.sessions.settings.definitions import read_parameters
from climtune.sessions.store.workspace import Workspace

# In a case's CaseDocs, the namelist that has every value which a user_nl file can change.
_FULL_NAMELISTS = {
    "cam": "atm_in",
    "eam": "atm_in",
    "clm": "lnd_in",
    "elm": "lnd_in",
    "cice": "ice_in",
    "pop": "pop_in",
}


def is_case(folder: Path) -> bool:
    """Return whether the folder is a CIME case."""
    return (folder / "env_case.xml").is_file()


def _document(path: Path) -> Document:
    return open_document(read_bytes(path, limits.TABLE_BYTES), path.name)


def with_namelist(workspace: Workspace, path: Path) -> Changes:
    """Return the change that adds the file to the model's namelists, or no change if it is there already."""
    files = workspace.settings.model.namelists
    if any((workspace.folder / Path(name).expanduser()).resolve() == path.resolve() for name in files):
        return {}
    return {("model", "namelists"): [*files, as_setting(workspace, path)]}


def _file_name(workspace: Workspace, path: Path) -> str:
    """Return how a parameter names the file: by its path in the session, or else by its name if no other has that."""
    setting = as_setting(workspace, path)
    listed = {name: workspace.folder / Path(name).expanduser() for name in workspace.settings.model.namelists}
    setting = next((name for name, listed_path in listed.items() if listed_path.resolve() == path.resolve()), setting)
    has_namesake = any(listed_path.name == path.name and name != setting for name, listed_path in listed.items())
    return path.name if Path(setting).is_absolute() and not has_namesake else setting


def _free_name(workspace: Workspace, *names: str) -> str:
    """Return the first of the names, made an identifier, that no parameter has. If all are taken, return the last."""
    plain = [re.sub(r"\W+", "_", name).strip("_") for name in names]
    return next((name for name in plain if name not in workspace.settings.parameters), plain[-1])


def _is_tuned(workspace: Workspace, path: Path, entry: str) -> bool:
    """Return whether some parameter already sets this entry of this file."""
    files = workspace.settings.model.namelists
    for name, parameter in workspace.settings.parameters.items():
        file, tuned_entry, _ = split_entry(name, parameter, files)
        is_this_file = file in ("", path.name) or file == _file_name(workspace, path)
        if tuned_entry.lower() in (entry.lower(), entry.lower().rpartition("/")[2]) and is_this_file:
            return True
    return False


def omitted_entry(workspace: Workspace, path: Path, typed: str) -> Changes:
    """Return the changes that add a parameter for an entry which the model has and the file leaves out.

    `typed` is a line like `group/name min max default`.
    """
    entry, *numbers = typed.split() or [""]
    if len(numbers) != 3:
        raise InputError("Give the entry, and then its min, its max and the default that the model has built in.")
    document = _document(path)
    if _is_tuned(workspace, path, entry):
        raise InputError(f'A parameter sets "{entry}" already.')
    if document.held(entry) is None and not document.can_add(entry):
        raise InputError(f'{path.name} has no place for "{entry}". Name one of its groups, like group/{stem(entry)}.')
    block = dict(zip(("min", "max", "default"), numbers, strict=True)) | {
        "namelist": f"{_file_name(workspace, path)}:+{entry}"
    }
    name = _free_name(workspace, stem(entry), entry, f"{path.stem} {entry}")
    return {("parameters", name): block, **with_namelist(workspace, path)}


def _entries(path: Path) -> dict[str, float | str]:
    """Return the file's numbers, and then its words. A case's user_nl file also has those that the case now uses."""
    document = _document(path)
    entries: dict[str, float | str] = {**document.numbers(), **document.words()}
    full = path.parent / "CaseDocs" / _FULL_NAMELISTS.get(path.name.removeprefix("user_nl_"), "none")
    if not full.is_file():
        return entries
    from_case = {}
    for entry, value in _entries(full).items():
        name = entry.rpartition("/")[2]
        if name not in entries:
            from_case[name] = value
    return entries | from_case


def _range_or_choices(value: float | str) -> dict[str, Any]:
    """Propose a parameter's settings from the one value that a file gives.

    A number's range is half its value either way. A logical has both choices, and any other word only itself.
    """
    if isinstance(value, str):
        truth = logical(value)
        return {"choices": [value], "default": value} if truth is None else {"choices": [True, False], "default": truth}
    is_integer = isinstance(value, int)
    half_width = max(abs(value) // 2, 1) if is_integer else abs(value) / 2 or 1.0
    low, high = (float(f"{value + side * half_width:.6g}") for side in (-1, 1))
    return {"min": low, "max": high, "default": value} | ({"integer": True} if is_integer else {})


def _unique_names(entries: Collection[str]) -> Mapping[str, list[str]]:
    """Return, for each entry, its short forms that no other entry shares."""
    short = [re.sub(r".*[/%.]", "", entry.removesuffix(".value")) for entry in entries]
    bare = [entry.rpartition("/")[2] for entry in entries]
    return {
        entry: [name for name, among in zip(names, (short, bare), strict=True) if among.count(name) == 1]
        for entry, *names in zip(entries, short, bare, strict=True)
    }


def _from_document(workspace: Workspace, path: Path) -> list[Offer]:
    entries = _entries(path)
    unique = _unique_names(entries)
    own_name = _file_name(workspace, path)
    offers = []
    for entry, value in entries.items():
        is_word = isinstance(value, str)
        if _is_tuned(workspace, path, entry) or (is_word and not BARE.fullmatch(str(value))):
            continue
        name = _free_name(workspace, *unique[entry], entry, f"{path.stem} {entry}")
        block = _range_or_choices(value) | {"namelist": f"{own_name}:{entry}"}
        offers.append(
            Offer(f"{entry} = {number(value)}" + (" (a switch)" if is_word else ""), "parameters", name, block)
        )
    return offers


def is_document(path: Path) -> bool:
    """Return whether the file is one that the model reads, and not a table of parameters."""
    if path.name.startswith("user_nl_"):
        return True
    if path.suffix.lower() in (".yaml", ".yml", ".toml", ".ini", ".nc", ".xml", ".cdl", ".conf", ".xlsx"):
        return path.suffix.lower() != ".xlsx"
    text = re.sub(r"(?im)^sep=.*", "", read_text(path, limits.TABLE_BYTES))
    return bool(re.search(r"^\s*([&$]\w|(#override )?[\w%(), ]+=\s*[-+.\d'])", text, re.M))


def parameter_offers(workspace: Workspace, path: Path) -> list[Offer]:
    """Offer the parameters that the session lacks, from a file that the model reads or from a table of ranges."""
    if is_document(path):
        offers = _from_document(workspace, path)
    else:
        offers = []
        for name, block in read_parameters(path)[0].items():
            values = "a switch" if "choices" in block else f"{number(block.get('min'))} to {number(block.get('max'))}"
            offers.append(Offer(f"{name}: {values}", "parameters", name, block, likely=True))
    return [offer for offer in offers if offer.name not in workspace.settings.parameters]
