"""Splits text into cells, and finds which line is the header and what separates the columns."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence

from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import parse_number
from climtune.sessions.readers.names import fold, without_units

# A row: its line number in the file, and its cells.
Line = tuple[int, list[str]]
# As a delimiter, this stands for any run of white space.
BLANKS = " "
DELIMITERS = ("\t", ";", ",", "|", BLANKS)
# A spreadsheet's errors, such as #N/A, are cells and not comments.
COMMENT = re.compile(r'\s*"?(#(?!N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|!|//|```)')
# How many lines from the top are used to find the header and the delimiter.
LINES_SEARCHED = 200


def clean(cell: str) -> str:
    """Return a cell without surrounding blanks, zero-width spaces or a spreadsheet's marks of text."""
    cell = cell.replace("\u200b", "").strip()
    # Spreadsheets mark text with a leading apostrophe, or as the formula ="text".
    if match := re.fullmatch(r'="(.*)"|\'(.*)\'|\'([=+\-@\d].*)', cell, re.S):
        return next(group for group in match.groups() if group is not None)
    return cell


def split(text: str, delimiter: str, name: str) -> Iterator[Line]:
    """Yield each non-empty row with its line number. A comment is split like any other line."""
    lines = text.split("\n")
    if delimiter == BLANKS:
        for number, line in enumerate(lines, 1):
            if cells := re.findall(r'"((?:[^"]|"")*)"|(\S+)', line):
                yield number, [clean(bare or quoted.replace('""', '"')) for quoted, bare in cells]
        return
    # A stray quote in a comment would swallow the lines after it.
    balanced = (line.replace('"', "") if COMMENT.match(line) and line.count('"') % 2 else line for line in lines)
    reader = csv.reader((line + "\n" for line in balanced), delimiter=delimiter, skipinitialspace=True)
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


def is_rule(cells: Sequence[str]) -> bool:
    """Whether the row is only a horizontal line, like the one under the header of a Markdown table."""
    return all(re.fullmatch(r":?[-=]{3,}:?|", cell) for cell in cells)


def is_numeric(cell: str) -> bool:
    try:
        parse_number(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def uncommented(cells: list[str]) -> list[str]:
    """Return the cells without a leading comment mark, as numpy's savetxt puts before a header."""
    if not is_comment(cells):
        return cells
    first = cells[0].lstrip("#!/ ")
    return [first, *cells[1:]] if first else cells[1:]


def header_score(cells: list[str], expected: Collection[str]) -> float:
    """Score a row as a header, by the number of expected names that it holds.

    A comment that mentions them scores less. A row with at least as many numbers as expected names scores 0.
    """
    names = uncommented(cells)
    spellings = {fold(name) for name in names} | {fold(without_units(name)) for name in names}
    score = len(spellings & set(expected))
    if score and score <= sum(map(is_numeric, names)):
        return 0
    return score * score / max(len(names), 1) / 2 if is_comment(cells) and score else score


def find_header(rows: Sequence[Line], expected: Collection[str]) -> tuple[float, int]:
    """Return the score and position of the likeliest header among the first rows."""
    data = [cells for _, cells in rows[:LINES_SEARCHED] if not is_comment(cells)]
    width = len(data[-1]) if data else 0
    scores = []
    for position, (_, cells) in enumerate(rows[:LINES_SEARCHED]):
        fits_data = abs(len(uncommented(cells)) - width) <= 1
        is_last = position + 1 == len(rows)
        scores.append(header_score(cells, expected) * (1 if fits_data or is_last else 0.6))
    best = max(scores, default=0.0)
    return best, scores.index(best) if scores else 0


def choose_delimiter(text: str, expected: Collection[str], name: str) -> str:
    """Return the delimiter that gives the best header, or failing that, the largest share of numeric cells."""
    head = "\n".join(text.split("\n", LINES_SEARCHED)[:LINES_SEARCHED])

    def merit(delimiter: str) -> tuple[float, float]:
        try:
            rows = list(split(head, delimiter, name))
        except InputError:
            return -1, -1
        cells = [cell for _, row in rows if not is_comment(row) for cell in row if cell][:2000]
        score = find_header(rows, expected)[0]
        numeric_share = sum(map(is_numeric, cells)) / max(len(cells), 1)
        return (score if score > 1 else 0), round(numeric_share, 2)

    return max((candidate for candidate in DELIMITERS if candidate in head or candidate == BLANKS), key=merit)
