"""What stands above an edge list's rows, and how the rows are divided into cells."""

from __future__ import annotations

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from regiongraph.formats import spelling
from regiongraph.formats.source import Source, shown
from regiongraph.models.edge_table import find_columns

SEPARATORS = (";", ",", "\t", None)  # None is any run of spaces
_FILLED_LINE = re.compile(r'^[ \t,;"]*[^\s,;"].*', re.MULTILINE)
_WORD = re.compile(r'[^\s,;"]+')
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|(\S+)')
_MOST_HEAD_LINES = 50
_LONGEST_LINE = 10_000


@dataclass
class Layout:
    """start: the position in the text of the first row.
    width, columns: how many cells a row has, and which of them hold i, j and the value.
    counts: the header's numbers, on `counts_line`.
    titles: the number and the words of each line that was taken for a title.
    """

    start: int
    separator: str | None = None
    width: int = 3
    columns: tuple[int, int, int] = (0, 1, 2)
    decimal_comma: bool = False
    counts: tuple[int, ...] = ()
    counts_line: int | None = None
    titles: list[tuple[int, list[str]]] = field(default_factory=list)

    def cells(self, line: str) -> list[str]:
        """The cells of a row, by the file's separator or else by any other that fits."""
        usual = split(line, self.separator)
        if len(usual) == self.width:
            return usual
        others = (split(line, other) for other in SEPARATORS)
        return next((cells for cells in others if self.fits(cells)), usual)

    def fits(self, cells: list[str]) -> bool:
        return len(cells) == self.width and _is_number(cells[self.columns[2]])


def find_layout(source: Source, start: int = 0) -> Layout:
    """Sort the first lines into titles, a header, column names and the first row."""
    head = list(islice(_FILLED_LINE.finditer(source.text, start), _MOST_HEAD_LINES))
    layout = Layout(start=len(source.text))
    for k, match in enumerate(head):
        number, line = source.line_at(match.start()), match[0]
        if len(line) > _LONGEST_LINE:
            raise source.error(
                number, f'expected "i j J", found a line of {len(line):,} characters'
            )
        words = _WORD.findall(line)
        fitting = [s for s in SEPARATORS if layout.fits(split(line, s))]
        if fitting and not _is_title(words, head[k + 1 :], layout):
            layout.start, layout.separator = match.start(), fitting[0]
            _find_decimal_mark(source, layout)
            return layout
        if _is_header(words) and not layout.counts:
            layout.counts = tuple(int(float(word)) for word in words)
            layout.counts_line = number
        elif all(map(_is_number, words[:2])):
            layout.start, layout.separator = match.start(), _likeliest_separator(line)
            return layout  # a broken row, which the reader of rows will explain
        elif not _name_columns(source, number, line, layout):
            layout.titles.append((number, words))
    if len(head) == _MOST_HEAD_LINES or (layout.titles and not layout.counts):
        number, words = layout.titles[0] if layout.titles else (1, [])
        raise source.error(number, f'expected rows of "i j J", found {shown(" ".join(words))}')
    return layout


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without quotes, padding, or a spreadsheet's empty columns."""
    if separator is None:
        line = line.rstrip(" \t,;")
        if '"' not in line:
            return line.split()
        return [quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)]
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    filled = [k for k, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _likeliest_separator(line: str) -> str | None:
    return max(reversed(SEPARATORS), key=lambda separator: len(split(line, separator)))


def _is_number(word: str) -> bool:
    return spelling.number(word.replace(",", ".")) is not None


def _is_header(words: list[str]) -> bool:
    values = [spelling.number(word) for word in words[:3] if "d" not in word.lower()]
    return len(values) == len(words) <= 2 and all(
        v is not None and v >= 0 and v.is_integer() for v in values
    )


def _is_title(words: list[str], later: list[re.Match[str]], layout: Layout) -> bool:
    """Whether a line that would pass for a row, such as "Spin glass 7", stands above the head."""
    if layout.counts or all(map(_is_number, words[:2])):
        return False
    if {"=", ":"} & set(words):
        return True
    following = _WORD.findall(later[0][0][:_LONGEST_LINE]) if later else []
    return bool(following) and (_is_header(following) or find_columns(following) is not None)


def _name_columns(source: Source, number: int, line: str, layout: Layout) -> bool:
    """Take the order of the columns from this line, if it names them."""
    for separator in SEPARATORS:
        names = split(line, separator)
        if len(names) < 3 or (columns := find_columns(names)) is None:
            continue
        # pandas writes its index as a first column with no name.
        rows = source.text[source.text.find(line) + len(line) :][:_LONGEST_LINE]
        row = _FILLED_LINE.search(rows)
        unnamed = separator is not None and line.lstrip('"').startswith(separator)
        shift = int(unnamed and row is not None and len(split(row[0], separator)) > len(names))
        layout.width = len(names) + shift
        layout.columns = (columns[0] + shift, columns[1] + shift, columns[2] + shift)
        if unused := [name for k, name in enumerate(names) if k not in columns]:
            source.warn(number, f"ignoring the column {', '.join(map(shown, unused))}")
        return True
    return False


def _find_decimal_mark(source: Source, layout: Layout) -> None:
    comma, certain = spelling.decimal_comma(
        source.text, layout.start, quoted=layout.separator == ","
    )
    if comma and not certain and layout.separator != ";":
        raise source.error(
            source.line_at(comma.start()),
            f"the comma in {shown(comma[0])} could mark decimals or thousands; "
            "write numbers with a decimal point and no commas",
        )
    layout.decimal_comma = comma is not None
