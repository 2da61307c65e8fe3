"""Decides which entry of which of the model's files each parameter sets."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, find_choice
from climtune.engine.base.words import listing, nearest, number
from climtune.sessions.inputs.formats.contract import Document, stem
from climtune.sessions.settings.objective import ParameterSettings
from climtune.sessions.settings.session_yaml import SettingsFile

# A name at least this like one in the file is taken for a slip.
CLOSE = 0.8


def split_entry(name: str, p: ParameterSettings, files: Sequence[str]) -> tuple[str, str, bool]:
    """The file that it names, if any; the entry; and whether a + says to add it."""
    file, _, rest = (entry := p.namelist or name).partition(":")
    named = next((path for path in files if file in (path, Path(path).name, Path(path).name.removesuffix(".in"))), "")
    entry = (rest if named and rest else entry).strip()
    return named if rest else "", entry.removeprefix("+"), entry.startswith("+")


def _has(document: Document, entry: str, p: ParameterSettings) -> bool:
    return (document.texts(entry) if p.choices else document.held(entry, p.factor)) is not None


def assign(
    file: SettingsFile, documents: Sequence[Document], every_path: Sequence[str], given_otherwise: Collection[str]
) -> list[dict[str, str]]:
    """For each document, parameter -> entry. One that reaches the model otherwise is never added to a file."""
    parameters, found = file.settings.parameters, [dict[str, str]() for _ in documents]
    entries = {name: split_entry(name, p, every_path) for name, p in parameters.items()}
    claimed = {stem(entry).lower() for _, entry, _ in entries.values()}
    for name, p in parameters.items():
        (path, entry, forced), where = entries[name], file.locate("parameters", name, "namelist")
        among = [k for k, document in enumerate(documents) if path in ("", document.name)]
        homes = [k for k in among if _has(documents[k], entry, p)]
        homes = [k for k in homes if documents[k].overrides(entry)] or homes
        if not homes and (p.namelist or name not in given_otherwise):
            homes = [k for k in among if documents[k].can_add(entry) and not p.factor]
            known = {
                own: documents[k].name for k in among for own in documents[k].names() if own.lower() not in claimed
            }
            if not forced and (near := nearest(stem(entry), known, CLOSE)):
                cure = f' If it really is another entry, write namelist: "+{entry}" to add it.' * bool(homes)
                raise InputError(f'{where}: {known[near]} has no "{stem(entry)}". Did you mean "{near}"?{cure}')
            if homes[1:]:
                options = listing(documents[k].name for k in homes)
                example = f"{documents[homes[0]].name}:{entry}"
                raise InputError(
                    f'{where}: "{entry}" could be added to {options}. Say which, like namelist: "{example}".'
                )
        for k in homes:
            if twin := next((other for other, own in found[k].items() if own == entry), None):
                raise InputError(f'{where}: {twin} and {name} both set "{entry}" in {documents[k].name}.')
            found[k][name] = entry
    return found


def _other_default(document: Document, entry: str, held: Value, default: Value) -> str:
    return (
        f"{document.name} has {entry} = {number(held, 7)}, but its default is {number(default, 7)}. The "
        "default run will not be the model as that file has it."
    )


def doubts(parameters: Mapping[str, ParameterSettings], document: Document, entries: Mapping[str, str]) -> list[str]:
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
        if isinstance(held[0], int) and not p.integer:
            notes.append(f"{document.name} has a whole number for {entry}. If the model needs one, say integer: true.")
    return notes
