"""Splits text into cells, and finds which line is the header and what separates the columns."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence

from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import parse_number
from climtune.sessions.readers.names import fold, without_units

Line = tuple[int, list[str]]
BLANKS = " "
DELIMITERS = ("\t", ";", ",", "|", BLANKS)
# A spreadsheet's errors, such as #N/A, are cells and not comments.
COMMENT = re.compile(r'\s*"?(#(?!N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|!|//|```)')
LINES_SEARCHED = 200


def clean(cell: str) -> str:
    cell = cell.replace("\u200b", "").strip()
    # Spreadsheets mark text with a leading apostrophe, or as the formula ="text".
    if match := re.fullmatch(r'="(.*)"|\'(.*)\'|\'([=+\-@\d].*)', cell, re.S):
        return next(group for group in match.groups() if group is not None)
    return cell


def split(text: str, delimiter: str, name: str) -> Iterator[Line]:
    """Numbered rows of cells, without the empty ones. A comment is split like any other line."""
    lines = text.split("\n")
    if delimiter == BLANKS:
        for number, line in enumerate(lines, 1):
            if cells := re.findall(r'"((?:[^"]|"")*)"|(\S+)', line):
                yield number, [clean(bare or quoted.replace('""', '"')) for quoted, bare in cells]
        return
    # A stray quote in a comment would swallow the lines after it.
    tamed = (line.replace('"', "") if COMMENT.match(line) and line.count('"') % 2 else line for line in lines)
    reader = csv.reader((line + "\n" for line in tamed), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if any(cleaned := [clean(cell) for cell in row]):
                yield start, cleaned
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name} line {start}: a quote is opened and never closed.") from None


def is_comment(cells: Sequence[str]) -> bool:
    return bool(COMMENT.match(cells[0])) and not re.fullmatch(r"#\d+", cells[0])


def is_numeric(cell: str) -> bool:
    try:
        parse_number(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def uncommented(cells: list[str]) -> list[str]:
    """A header written as a comment, as numpy's savetxt does."""
    if not is_comment(cells):
        return cells
    first = cells[0].lstrip("#!/ ")
    return [first, *cells[1:]] if first else cells[1:]


def header_score(cells: list[str], expected: Collection[str]) -> float:
    """How many expected names the row holds. A comment that mentions them counts for less, and data for nothing."""
    names = uncommented(cells)
    score = len(
        {fold(cell) for cell in names} & set(expected) | {fold(without_units(c)) for c in names} & set(expected)
    )
    if score and score <= sum(map(is_numeric, names)):
        return 0
    return score * score / max(len(names), 1) / 2 if is_comment(cells) and score else score


def find_header(rows: Sequence[Line], expected: Collection[str]) -> tuple[float, int]:
    """The score and position of the likeliest header among the first rows."""
    data = [cells for _, cells in rows[:LINES_SEARCHED] if not is_comment(cells)]
    width = len(data[-1]) if data else 0
    scores = [
        header_score(cells, expected)
        * (1 if abs(len(uncommented(cells)) - width) <= 1 or position + 1 == len(rows) else 0.6)
        for position, (_, cells) in enumerate(rows[:LINES_SEARCHED])
    ]
    best = max(scores, default=0.0)
    return best, scores.index(best) if scores else 0


def choose_delimiter(text: str, expected: Collection[str], name: str) -> str:
    """The one that uncovers most of the expected names; failing that, the one that uncovers most numbers."""
    head = "\n".join(text.split("\n", LINES_SEARCHED)[:LINES_SEARCHED])

    def merit(delimiter: str) -> tuple[float, float]:
        try:
            rows = list(split(head, delimiter, name))
        except InputError:
            return -1, -1
        cells = [cell for _, row in rows if not is_comment(row) for cell in row if cell][:2000]
        score = find_header(rows, expected)[0]
        return score if score > 1 else 0, round(sum(map(is_numeric, cells)) / max(len(cells), 1), 2)

    return max((d for d in DELIMITERS if d in head or d == BLANKS), key=merit)
