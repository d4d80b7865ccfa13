"""Files and DataFrames of records. A file's kind is told by its first bytes, inside any compression."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.surveys.microdata.delimited import MAX_RECORDS, DelimitedRecords
from drinkfit.surveys.microdata.remarks import Commentary, listed
from drinkfit.surveys.microdata.variables import SurveyVariable, folded, from_series, labelled

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DATA_ENDINGS = (".csv", ".tsv", ".tab", ".dat", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt")
_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"
_XPORT_LINE = 80


class FrameRecords:
    """Records that are in memory already."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if frame.empty:
            raise InputError("The DataFrame is empty. Give a row for each respondent.")
        is_named = any(name is not None and name not in frame.columns for name in frame.index.names)
        self._frame = frame.reset_index(allow_duplicates=True) if is_named else frame
        self.name, self.columns = "the DataFrame", [str(name) for name in self._frame.columns]

    def read(self, columns: list[str], identifiers: set[str], decimal: str | None) -> dict[str, SurveyVariable]:
        """Return some of the columns."""
        series = {name: self._frame.iloc[:, self.columns.index(name)] for name in columns}
        return {name: from_series(name, column, name in identifiers, decimal) for name, column in series.items()}


class PackageRecords:
    """A file of Stata, SPSS or SAS, which ReadStat reads. `kind` ends the name of pyreadstat's function."""

    def __init__(self, path: Path, kind: str, encoding: str | None) -> None:
        self.name, self._path, self._kind, self._encoding = str(path), path, kind, encoding
        _, about = self._load(metadataonly=True)
        if (about.number_rows or 0) > MAX_RECORDS:
            raise InputError(f"there are more than {MAX_RECORDS:,} records. Split the file by wave.")
        self.columns: list[str] = about.column_names

    def _load(self, **options: Any) -> tuple[pd.DataFrame, Any]:
        import pyreadstat

        if self._kind == "sav":  # Stata's .a and SAS's .A become NaN, but SPSS's missing values are ordinary codes
            options["user_missing"] = True
        with _unpacked(self._path) as file:
            if self._kind == "xport" and file.seek(0, os.SEEK_END) % _XPORT_LINE:  # it does not state its length
                raise InputError("the file is cut short. Copy or download it again.")
            file.seek(0)
            source = self._path if isinstance(file, io.BufferedReader) else file  # a name is the quicker
            try:
                return getattr(pyreadstat, f"read_{self._kind}")(source, encoding=self._encoding, **options)
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
                reason = "its text is in another encoding" if isinstance(error, UnicodeError) else shorten(error)
                raise InputError(
                    f"the file cannot be read: {reason}. Copy it again, or add --encoding with its code page, such "
                    "as latin1."
                ) from None

    def read(self, columns: list[str], identifiers: set[str], decimal: str | None) -> dict[str, SurveyVariable]:
        """Return some of the columns, with their value labels and missing codes."""
        frame, about = self._load(usecols=columns)
        if frame.empty:
            raise InputError("the file has no records. Give one with a row for each respondent.")
        variables = {}
        for name in columns:
            is_single = about.readstat_variable_types[name] == "float"
            column = frame[name].astype("float32") if is_single and frame[name].dtype.kind == "f" else frame[name]
            variable = from_series(name, column, name in identifiers, decimal)
            labels, missing = about.variable_value_labels.get(name, {}), about.missing_ranges.get(name, [])
            variables[name] = labelled(variable, labels, missing)
        return variables


RecordSource = FrameRecords | PackageRecords | DelimitedRecords


@contextmanager
def _placed(name: str) -> Iterator[None]:
    """Put the source's name before any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{shorten(name, 300)}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{shorten(name, 300)}: there is no such file. Check the name and the folder.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or "it is damaged or cut short"
        raise InputError(f"{shorten(name, 300)} cannot be read: {reason}. Name a whole, readable file.") from None


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        if not file.seekable():
            raise InputError("records are read more than once, which a pipe does not allow. Name a file.")
        start = file.read(8)
        file.seek(0)
        if start.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            try:
                file = stack.enter_context(archive.open(_member(archive.namelist())))
            except RuntimeError:
                raise InputError("the archive has a password, or an unusual compression. Unpack it first.") from None
        for magic, unpack in _COMPRESSIONS.items():
            if start.startswith(magic):
                file = stack.enter_context(unpack(file))
        yield file


def _member(names: list[str]) -> str:
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError("this is a workbook or a document. Save the sheet of records as CSV.")
    files = [name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
    data = [name for name in files if name.strip().lower().endswith(_DATA_ENDINGS)] or files
    if len(data) != 1:
        raise InputError(f"the archive should hold one file of records, not: {listed(data) or 'none'}. Unpack it.")
    return data[0]


def _package(start: bytes) -> str | None:
    is_old_stata = len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (1, 2) and start[2] == 1
    if start.startswith(b"<stata_dta>") or is_old_stata:
        return "dta"
    if start.startswith((b"$FL2", b"$FL3")):
        return "sav"
    if start.startswith(b"HEADER RECORD*******LIB"):
        return "xport"
    if start.startswith(b"**COMPRESSED**"):
        raise InputError("this was written by SAS's PROC CPORT, which only SAS reads. Save it as sas7bdat or XPORT.")
    return "sas7bdat" if start.startswith(_SAS_MAGIC) else None


def open_records(source: object, hints: set[str], encoding: str | None, commentary: Commentary) -> RecordSource:
    """Find a source's kind and the names of its columns."""
    if isinstance(source, pd.DataFrame):
        return FrameRecords(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Records cannot be read from a {type(source).__name__}. Give a file name or a DataFrame.")
    path = Path(source)
    with _placed(str(path)):
        with _unpacked(path) as file:
            kind = _package(file.read(32))
        if kind:
            return PackageRecords(path, kind, encoding)
        return DelimitedRecords(str(path), partial(_unpacked, path), hints, encoding, commentary)


def column_named(source: RecordSource, name: str) -> str:
    """Return the source's spelling of a column's name. Letter case counts only where it tells columns apart."""
    found = [own for own in source.columns if own == name]
    found = found or [own for own in source.columns if folded(own) == folded(name)]
    if not found:
        raise InputError(f"{source.name} has no column '{shorten(name, 60)}'. {suggest(name, source.columns)}")
    if found[1:]:
        raise InputError(f"{source.name} has {len(found)} columns called '{shorten(name, 60)}'. Rename all but one.")
    return found[0]


def read_variables(
    source: RecordSource, names: list[str], identifiers: set[str], decimal: str | None
) -> dict[str, SurveyVariable]:
    """Return the columns of these names."""
    spelt = {name: column_named(source, name) for name in names}
    with _placed(source.name):
        variables = source.read(list(dict.fromkeys(spelt.values())), {spelt[name] for name in identifiers}, decimal)
    return {name: variables[own] for name, own in spelt.items()}
