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

# A name that is at least this similar to one in the file, from 0 to 1, is taken for a misspelling.
CLOSE = 0.8


def _is_called(path: str, name: str) -> bool:
    return Path(name) == Path(path) or name in (Path(path).name, flat_name(path))


def split_entry(name: str, parameter: ParameterSettings, files: Sequence[str]) -> tuple[str, str, bool]:
    """Return the file that a parameter names (empty if none), its entry, and whether a + says to add that."""
    entry = parameter.namelist or name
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
    paths = [(document.name, *document_paths) for document, document_paths in zip(documents, places, strict=True)]
    exact = [k for k, document_paths in enumerate(paths) if Path(file) in map(Path, document_paths)]
    matches = exact or [
        k for k, document_paths in enumerate(paths) if any(_is_called(path, file) for path in document_paths)
    ]
    if len(matches) > 1:
        options = listing(documents[k].name for k in matches)
        raise InputError(f'{where}: "{file}" could be {options}. Give its path.')
    return matches


def _has(document: Document, entry: str, parameter: ParameterSettings) -> bool:
    return (document.texts(entry) if parameter.choices else document.held(entry, parameter.factor)) is not None


def _new_homes(
    documents: Mapping[int, Document], entry: str, forced: bool, claimed: Collection[str], where: str
) -> list[int]:
    """Return the one document that an omitted entry is to be added to, if any will take it."""
    homes = [k for k, document in documents.items() if (forced or not document.NEEDS_PLUS) and document.can_add(entry)]
    known = {
        entry_name: file.name
        for file in documents.values()
        for entry_name in file.names()
        if entry_name.lower() not in claimed
    }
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
    """Return, for each document, the entry that each parameter sets in it.

    A parameter in `given_otherwise` reaches the model in another way, and is added to a file only if it names an entry.

    `places` are each document's paths in the run's folder, and `every_path` has the names of all the cases' files.
    """
    parameters = file.settings.parameters
    assigned: list[dict[str, str]] = [{} for _ in documents]
    entries = {name: split_entry(name, parameter, every_path) for name, parameter in parameters.items()}
    claimed = {stem(entry).lower() for _, entry, _ in entries.values()}
    for name, parameter in parameters.items():
        path, entry, forced = entries[name]
        where = file.locate("parameters", name, "namelist")
        among = {k: documents[k] for k in _meant(path, documents, places, where)}
        homes = [k for k, document in among.items() if _has(document, entry, parameter)]
        homes = [k for k in homes if documents[k].overrides(entry)] or homes
        if not homes and (parameter.namelist or name not in given_otherwise):
            for why in filter(None, (document.why_unreadable(entry) for document in among.values())):
                raise InputError(f'{where}: "{entry}" cannot be set. {why}')
            homes = _new_homes(among, entry, forced, claimed, where)
            if parameter.factor:
                continue
        for k in homes:
            if twin := next((other for other, other_entry in assigned[k].items() if other_entry == entry), None):
                raise InputError(f'{where}: {twin} and {name} both set "{entry}" in {documents[k].name}.')
            assigned[k][name] = entry
    return assigned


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
    """Return warnings of likely mistakes: a default that differs from the file's value, or a real for an integer."""
    notes = []
    for name, entry in entries.items():
        parameter = parameters[name]
        if parameter.choices:
            texts = document.texts(entry)
            if (
                texts
                and parameter.default is not None
                and find_choice(texts[0], parameter.choices) != parameter.default
            ):
                notes.append(_other_default(document, entry, texts[0], parameter.default))
            continue
        held = document.held(entry, parameter.factor)
        if not held or parameter.factor:
            continue
        if parameter.default is not None and abs(held[0] - float(parameter.default)) > 1e-6 * abs(
            float(parameter.default)
        ):
            notes.append(_other_default(document, entry, held[0], parameter.default))
        if isinstance(held[0], int) and not parameter.integer and not document.is_real(entry):
            notes.append(f"{document.name} has a whole number for {entry}. If the model needs one, say integer: true.")
    return notes
