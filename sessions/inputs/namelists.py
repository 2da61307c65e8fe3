"""Puts parameter values into Fortran namelists, through f90nml."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from io import StringIO
from typing import Any

import f90nml

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing

_BARE = "climtune_bare"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[edq][-+]?\d+)?(?:_\w+)?"


def _parse(text: str, name: str) -> Any:
    try:
        with warnings.catch_warnings(action="error"), redirect_stdout(StringIO()):
            return f90nml.reads(text)
    except Exception as error:  # f90nml raises whatever its parser meets
        raise InputError(f"{name} is not a Fortran namelist that can be read ({error or 'cut short'}).") from None


def _entries(block: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value, under a key as Fortran would write it, like config(1)%rate."""

    def flat(key: str, value: Any, starts: list[int | None], tail: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
        if isinstance(value, list):
            first = starts[-1] if starts and starts[-1] is not None else 1
            for k, item in enumerate(value, first):
                yield from flat(key, item, starts[:-1], (k, *tail))
            return
        key += f"({','.join(map(str, tail))})" * bool(tail)
        if isinstance(value, Mapping):
            yield from _entries(value, f"{key}%")
        elif value is not None:
            yield key, value

    for name, value in block.items():
        yield from flat(prefix + str(name), value, block.start_index.get(str(name), []))


class Namelist:
    """A file of groups, or one of bare assignments like CESM's user_nl_cam."""

    def __init__(self, text: str, name: str) -> None:
        self.name, self.bare = name, not re.search(r"^\s*[&$]\w", text, re.M)
        self.text = f"&{_BARE}\n{text}\n/\n" if self.bare else text
        self.groups = [(str(group), block) for group, block in _parse(self.text, name).items()]
        self._keys = [dict(_entries(block)) for _, block in self.groups]

    def places(self, entry: str) -> list[tuple[int, str]]:
        """The groups and keys that `group/key`, or a key alone, stands for. A key may leave out its derived type."""
        group, _, key = re.sub(r"\s|&", "", entry.lower()).rpartition("/")
        among = [k for k, (name, _) in enumerate(self.groups) if group in ("", name)]
        found = [(k, key) for k in among if key in self._keys[k]]
        found = found or [(k, full) for k in among for full in self._keys[k] if full.endswith(f"%{key}")]
        if len({(self.groups[k][0], full) for k, full in found}) > 1:
            options = listing(f"{self.groups[k][0]}/{full}" for k, full in found)
            raise InputError(
                f'{self.name} has "{key}" more than once: {options}. Name one under the parameter\'s namelist.'
            )
        return found or [(k, key) for k in among[:1] if group or self.bare]

    def numbers(self) -> dict[str, float]:
        """By `group/key`."""
        pairs = (
            (f"{g}/{key}".removeprefix(f"{_BARE}/"), v)
            for (g, _), keys in zip(self.groups, self._keys, strict=True)
            for key, v in keys.items()
        )
        return {key: value for key, value in pairs if type(value) in (int, float)}

    def patched(self, values: Mapping[str, float]) -> str:
        """Numbers are replaced where they stand. If that would not do, the file is written afresh, without comments."""
        text, wanted, lines = self.text, [dict(keys) for keys in self._keys], [""] * len(self.groups)
        for entry, value in values.items():
            for k, key in self.places(entry):
                wanted[k][key], lines[k] = value, f"{lines[k]}    {key} = {value!r}\n"
                spelt = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", key)))
                text = re.sub(rf"(?im)^([^!\n]*?(?<![\w%]){spelt}\s*=\s*){_NUMBER}", rf"\g<1>{value!r}", text)
                if self.bare and key not in self._keys[k]:
                    text = text.removesuffix("\n/\n").rstrip("\n") + f"\n{key} = {value!r}\n\n/\n"
        if [dict(_entries(block)) for block in _parse(text, self.name).values()] != wanted:
            # In Fortran the last assignment wins, and f90nml merges them in the same way.
            groups = (str(f90nml.Namelist({name: block})).removesuffix("/") for name, block in self.groups)
            text = "".join(
                f"{_parse(f'{group}{added}/', self.name)}\n" for group, added in zip(groups, lines, strict=True)
            )
        return text.removeprefix(f"&{_BARE}\n").removesuffix("\n/\n") if self.bare else text


def fresh_namelist(values: Mapping[str, float], group: str = "tuning") -> str:
    """From `group/key`, or a key alone, to its value."""
    groups: dict[str, str] = {}
    for entry, value in values.items():
        own, _, key = entry.rpartition("/")
        if not re.fullmatch(r"[A-Za-z][\w%(),]*", key, re.A):
            raise InputError(f'"{key}" is no Fortran name. Give the parameter one under namelist, or export as yaml.')
        groups[own or group] = f"{groups.get(own or group, '')}  {key} = {value!r}\n"
    return "".join(f"&{name}\n{lines}/\n" for name, lines in groups.items())
