"""Decides which entry of which of the model's files each parameter sets."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, find_choice
from climtune.engine.base.words import listing, nearest, number
from climtune.sessions.inputs.formats.contract import Document, stem
from climtune.sessions.inputs.places import flat_name
from climtune.sessions.settings.objective import ParameterSettings
from climtune.sessions.settings.session_yaml import SettingsFile

# A name at least this like one in the file is taken for a slip.
CLOSE = 0.8


def _is_called(path: str, name: str) -> bool:
    return Path(name) == Path(path) or name in (Path(path).name, flat_name(path))


def split_entry(name: str, p: ParameterSettings, files: Sequence[str]) -> tuple[str, str, bool]:
    """The file that it names, if any, as that was typed; the entry; and whether a + says to add it."""
    entry = p.namelist or name
    file, _, rest = entry.partition(":")
    if rest and any(_is_called(path, file) for path in files):
        entry = rest
    else:
        file = ""
    entry = entry.strip()
    return file, entry.removeprefix("+"), entry.startswith("+")


def _meant(file: str, documents: Sequence[Document], places: Sequence[Sequence[str]], where: str) -> list[int]:
    """Return the positions of the documents in which to look: all of them, or the one that is named."""
    if not file:
        return list(range(len(documents)))
    paths = [(document.name, *own) for document, own in zip(documents, places, strict=True)]
    exact = [k for k, own in enumerate(paths) if Path(file) in map(Path, own)]
    found = exact or [k for k, own in enumerate(paths) if any(_is_called(path, file) for path in own)]
    if len(found) > 1:
        options = listing(documents[k].name for k in found)
        raise InputError(f'{where}: "{file}" could be {options}. Give its path.')
    return found


def _has(document: Document, entry: str, p: ParameterSettings) -> bool:
    return (document.texts(entry) if p.choices else document.held(entry, p.factor)) is not None


def _new_homes(
    documents: Mapping[int, Document], entry: str, forced: bool, claimed: Collection[str], where: str
) -> list[int]:
    """Return the one document that an omitted entry is to be added to, if any will take it."""
    homes = [k for k, document in documents.items() if (forced or not document.NEEDS_PLUS) and document.can_add(entry)]
    known = {own: each.name for each in documents.values() for own in each.names() if own.lower() not in claimed}
    if not forced and (near := nearest(stem(entry), known, CLOSE)):
        cure = ""
        if any(document.can_add(entry) for document in documents.values()):
            cure = f' If it really is another entry, write namelist: "+{entry}" to add it.'
        raise InputError(f'{where}: {known[near]} has no "{stem(entry)}". Did you mean "{near}"?{cure}')
    if len(homes) > 1:
        options = listing(documents[k].name for k in homes)
        example = f"{documents[homes[0]].name}:{'+' if forced else ''}{entry}"
        raise InputError(f'{where}: "{entry}" could be added to {options}. Say which, like namelist: "{example}".')
    return homes


def assign(
    file: SettingsFile,
    documents: Sequence[Document],
    places: Sequence[Sequence[str]],
    every_path: Sequence[str],
    given_otherwise: Collection[str],
) -> list[dict[str, str]]:
    """For each document, parameter -> entry. One that reaches the model otherwise is never added to a file.

    `places` are each document's paths in the run's folder, and `every_path` has the names of all the cases' files.
    """
    parameters = file.settings.parameters
    found: list[dict[str, str]] = [{} for _ in documents]
    entries = {name: split_entry(name, p, every_path) for name, p in parameters.items()}
    claimed = {stem(entry).lower() for _, entry, _ in entries.values()}
    for name, p in parameters.items():
        path, entry, forced = entries[name]
        where = file.locate("parameters", name, "namelist")
        among = {k: documents[k] for k in _meant(path, documents, places, where)}
        homes = [k for k, document in among.items() if _has(document, entry, p)]
        homes = [k for k in homes if documents[k].overrides(entry)] or homes
        if not homes and (p.namelist or name not in given_otherwise):
            for why in filter(None, (document.why_unreadable(entry) for document in among.values())):
                raise InputError(f'{where}: "{entry}" cannot be set. {why}')
            homes = _new_homes(among, entry, forced, claimed, where)
            if p.factor:
                continue
        for k in homes:
            if twin := next((other for other, own in found[k].items() if own == entry), None):
                raise InputError(f'{where}: {twin} and {name} both set "{entry}" in {documents[k].name}.')
            found[k][name] = entry
    return found


def how_to_add(documents: Sequence[Document]) -> str:
    """Say how a parameter that none of these files has could reach the model."""
    for why in filter(None, (document.why_unreadable() for document in documents)):
        return why
    if any(document.NEEDS_PLUS for document in documents):
        return 'To add it to a YAML, JSON or TOML file, write its path after a +, like namelist: "+clouds.rate".'
    return "To add it to a namelist, write group/name. A file that cannot take new entries needs a template."


def also_set_in(name: str, text: str, entries: Iterable[str]) -> list[str]:
    """Warn of the entries that a file also sets which the model reads, and which is not among the namelists."""
    notes = []
    for entry in entries:
        pattern = rf"^[ \t]*(?:#override[ \t]+)?(?:\w+%)*{re.escape(stem(entry))}[ \t]*[=(]"
        if match := re.search(pattern, text, re.M | re.I):
            line = text.count("\n", 0, match.start()) + 1
            notes.append(f'{name} line {line} also sets "{entry}", and may win. List that file under namelists too.')
    return notes


def _other_default(document: Document, entry: str, held: Value, default: Value) -> str:
    return (
        f"{document.name} has {entry} = {number(held, 7)}, but its default is {number(default, 7)}. The "
        "default run will not be the model as that file has it."
    )


def entry_warnings(
    parameters: Mapping[str, ParameterSettings], document: Document, entries: Mapping[str, str]
) -> list[str]:
    """What is allowed, but looks like a slip."""
    notes = []
    for name, entry in entries.items():
        p = parameters[name]
        if p.choices:
            texts = document.texts(entry)
            if texts and p.default is not None and find_choice(texts[0], p.choices) != p.default:
                notes.append(_other_default(document, entry, texts[0], p.default))
            continue
        held = document.held(entry, p.factor)
        if not held or p.factor:
            continue
        if p.default is not None and abs(held[0] - float(p.default)) > 1e-6 * abs(float(p.default)):
            notes.append(_other_default(document, entry, held[0], p.default))
        if isinstance(held[0], int) and not p.integer and not document.is_real(entry):
            notes.append(f"{document.name} has a whole number for {entry}. If the model needs one, say integer: true.")
    return notes
