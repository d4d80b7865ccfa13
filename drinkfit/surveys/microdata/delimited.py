"""Records in delimited text. The file is read in pieces, and only the columns in use are kept."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

import pyarrow as pa
import pyarrow.csv

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import marked_encoding
from drinkfit.surveys.microdata.remarks import Commentary
from drinkfit.surveys.microdata.variables import SurveyVariable, folded, from_texts

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
MAX_RECORDS = 20_000_000
_PIECE = 1 << 23  # characters
_LONGEST_LINE = 1 << 20
_HEAD_LINES = 60
_DELIMITERS = ",;\t| :~^"
_UNDECODED = re.compile("[\udc80-\udcff]")
_PADDING = ' \t\n"\x1a\0\xa0\ufeff'


class DelimitedRecords:
    """A text file with a header. `hints` are names that the header is likely to hold, in their folded form."""

    def __init__(self, name: str, opener: Opener, hints: set[str], encoding: str | None, commentary: Commentary):
        self.name, self._opener, self._commentary = name, opener, commentary
        self._encoding = encoding or self._found_encoding()
        with self._text() as file:
            head = [file.readline(_LONGEST_LINE) for _ in range(_HEAD_LINES)]
        if "\0" in "".join(head).rstrip(_PADDING) or any(len(line) == _LONGEST_LINE for line in head):
            raise InputError("this is neither plain text nor a Stata, SPSS or SAS file. Save it as one of those.")
        self._delimiter, self._header = _find_header(head, hints)
        self._header_text = head[self._header].lstrip("\ufeff")
        self.columns = _cells(self._header_text, self._delimiter)
        if not any(self.columns):
            raise InputError("the file is empty. Give one with a header, and a line for each respondent.")
        if 2 * sum(bool(re.fullmatch(r"[-+\d.,]+", cell)) for cell in self.columns) >= len(self.columns):
            raise InputError("the file seems to have no header. Add a first line that names the columns.")

    def _found_encoding(self) -> str:
        with self._opener() as file:
            if marked := marked_encoding(file.read(400)):
                return marked
        invalid = accented = 0
        with self._opener() as file:
            text = io.TextIOWrapper(file, "utf-8", errors="surrogateescape")
            while piece := text.read(_PIECE):
                if not piece.isascii():
                    invalid += len(_UNDECODED.findall(piece))
                    accented += len(piece) - len(piece.encode("ascii", "ignore"))
        if 2 * invalid <= accented:  # and a stray byte is refused when it is met
            return "utf-8"
        self._commentary.notes.append(
            f"{self.name} is not UTF-8, so it was read as Windows-1252. If accented letters look wrong, add "
            "--encoding with its code page."
        )
        return "cp1252"

    @contextmanager
    def _text(self) -> Iterator[IO[str]]:
        with self._opener() as file:
            try:
                text = io.TextIOWrapper(file, self._encoding)
            except LookupError:
                raise InputError(f"there is no encoding '{shorten(self._encoding, 40)}'. Try cp1252.") from None
            try:
                yield text
            except UnicodeError:
                raise InputError(
                    f"some of this is not text in {self._encoding}. Add --encoding with its code page (latin1 takes "
                    "any byte), or save it as CSV in UTF-8."
                ) from None

    def read(self, columns: list[str], identifiers: set[str], decimal: str | None) -> dict[str, SurveyVariable]:
        """Return some of the columns."""
        places = [str(self.columns.index(name)) for name in columns]
        pieces, count = [], 0
        with self._text() as file:
            for _ in range(self._header + 1):
                file.readline()
            first = self._header + 2
            while lines := _piece(file):
                pieces.append(self._parse(lines, first, places))
                first, count = first + len(lines), count + len(pieces[-1])
                if count > MAX_RECORDS:
                    raise InputError(f"there are more than {MAX_RECORDS:,} records. Split the file by wave.")
        if not count:
            raise InputError("there is a header but no records. Give a line for each respondent.")
        cells = dict(zip(columns, pa.concat_tables(pieces).columns, strict=True))
        return from_texts(cells, identifiers, decimal, self._delimiter)

    def _parse(self, lines: list[str], first: int, places: list[str]) -> pa.Table:
        """Return the records in some lines, of which the first has the number `first` in the file."""
        padding, width = _PADDING + self._delimiter, len(self.columns)
        kept = [line for line in lines if line.strip(padding) and line.lstrip("\ufeff") != self._header_text]
        if self._delimiter == " ":
            kept = [re.sub(" +", " ", line).strip(" \n") + "\n" for line in kept]
        faults, comments, overlong = [], [], []

        def misfit(row: Any) -> str:
            cells = _cells(row.text, self._delimiter)
            if row.text.startswith("#") or (len(cells) == 1 and width > 2 and " " in cells[0]):
                comments.append(row.number)
            elif len(cells) > width and not any(cells[width:]):
                overlong.append(row.number)
            else:
                faults.append(row)
                return "error"
            return "skip"

        try:
            table = _arrow_table("".join(kept).rstrip("\x1a\0"), self._delimiter, width, places, misfit)
        except pa.ArrowInvalid:  # whose message quotes the record
            if not faults:
                raise InputError(f"from line {first:,} on, this is not delimited text. Check its quotes.") from None
            start = faults[0].text.partition("\n")[0].split()
            line = first + next((k for k, text in enumerate(lines) if text.split() == start), 0)
            raise InputError(
                f"line {line:,} has {faults[0].actual_columns} cells, but the header has {width}. Complete the line, "
                "or put quotes round any cell that holds the delimiter."
            ) from None
        if overlong:  # delimiters after the last cell
            trimmed = [_trimmed(line, self._delimiter, width) for line in lines]
            if trimmed == lines:
                raise InputError(f"a line from {first:,} on has more cells than the header. Remove them.")
            return self._parse(trimmed, first, places)
        if comments:
            self._commentary.notes.append(f"{self.name}: lines of comment were left out: {len(comments):,}.")
        if len(table) + len(comments) < len(kept):
            self._check_quotes(kept, len(kept) - len(table) - len(comments))
        return table

    def _check_quotes(self, lines: list[str], swallowed: int) -> None:
        """A quote that is opened by mistake makes one cell of the records that follow."""
        whole = sum(line.count(self._delimiter) >= len(self.columns) - 1 for line in lines)
        if sum(line.count('"') for line in lines) % 2 and whole > len(lines) - swallowed:
            raise InputError("a quote is opened and never closed, which hides the records after it. Remove it.")
        if whole > len(lines) - swallowed:
            self._commentary.notes.append(
                f"{self.name}: {swallowed:,} lines lie inside quotes, so they were read as parts of cells. If they "
                "are records, remove the stray quotes."
            )


def _arrow_table(text: str, delimiter: str, width: int, places: list[str], misfit: Callable[[Any], str]) -> pa.Table:
    content = text.encode() + b"\n"
    return pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(content), column_names=[*map(str, range(width))]),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, invalid_row_handler=misfit),
        pyarrow.csv.ConvertOptions(include_columns=places, column_types=dict.fromkeys(places, pa.large_string())),
    )


def _piece(file: IO[str]) -> list[str]:
    """Read some lines, and on to the end of a quoted cell."""
    text = file.read(_PIECE) + file.readline(_LONGEST_LINE)
    lines, quotes = io.StringIO(text).readlines(), text.count('"')
    for _ in range(1000):
        if quotes % 2 == 0 or not (line := file.readline(_LONGEST_LINE)):
            break
        lines.append(line)
        quotes += line.count('"')
    return lines


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip("\ufeff \n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [" ".join(cell.split()) for cell in cells]


def _trimmed(line: str, delimiter: str, width: int) -> str:
    extra = len(_cells(line, delimiter)) - width
    text = line.rstrip(" \n")
    return text[:-extra] + "\n" if extra > 0 and text.endswith(delimiter * extra) else line


def _find_header(head: list[str], hints: set[str]) -> tuple[str, int]:
    """Return the delimiter and the header's line: the first of those that name the most columns in use."""
    scores = {}
    stated = re.fullmatch(r'"?sep=(.)"?\n', head[0].lstrip("\ufeff"))  # Excel's first line
    for delimiter in stated[1] if stated and stated[1].isascii() else _DELIMITERS:
        rows = [_cells(line, delimiter) for line in head]
        for place, row in enumerate(rows[:50]):
            below = [len(cells) for cells in rows[place + 1 : place + 11] if any(cells)]
            agrees = 2 * below.count(len(row)) > len(below)
            is_full = 2 * sum(map(bool, row)) > len(row) > 1
            named = len(hints.intersection(map(folded, row))) if agrees or delimiter != " " else 0
            is_text = 2 * sum(bool(re.fullmatch(r"[-+\d.,]*", cell)) for cell in row) <= len(row)
            is_usual = delimiter in ",;\t|"
            scores[delimiter, place] = (named * is_text, agrees and is_full and is_usual, any(row), -place, len(row))
    return max(scores, key=scores.__getitem__)
