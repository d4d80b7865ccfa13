"""The one place where a user's file becomes text, and text a file."""

import codecs
import os
import re
import secrets
import shutil
import warnings
from pathlib import Path

from drinkfit.base.errors import DrinkfitWarning, InputError, shorten

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_MIXED = re.compile("[a-z][\u0370-\u06ff\u0e00-\u0e7f\u2500-\u259f]+[a-z]")  # another script inside a Latin word
_WESTERN = "Windows-1252"
_CODE_PAGES = (
    *(f"cp{page}" for page in (*range(1250, 1258), 850, 852, 866, 874, 932, 949)),
    *("iso8859-2", "koi8-r", "mac-roman", "gb18030", "big5", "euc-jp"),
)


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or a code page, with every line ending as a newline."""
    return decode_text(read_bytes(path, max_bytes=max_bytes), path, encoding)


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """Read a file that is no larger than a limit."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if isinstance(error, IsADirectoryError) else getattr(error, "strerror", error)
        raise InputError(f"{shorten(path, 300)} cannot be read: {reason}. Name a readable file.") from None
    if len(content) > max_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes. Trim or split it.")
    return content


def decode_text(content: bytes, path: Path, encoding: str | None) -> str:
    """Return the text in a file's bytes, as `read_text` does."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise InputError(f"{path}: this is a workbook, document or archive. Save it as plain text, such as CSV.")
    text = _decode(content, path, encoding or marked_encoding(content)).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(content: bytes) -> str | None:
    """Return the Unicode encoding that a file's first bytes show, if they show one."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    for encoding, start in (("utf-32-le", 2), ("utf-32-be", 0)):
        if content.strip(b"\0") and content[start : start + 2] == content[start + 4 : start + 6] == b"\0\0":
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _decode(content: bytes, path: Path, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: there is no encoding '{encoding}'. Use a name such as cp1252.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    lenient = content.decode("utf-8", errors="replace")
    is_mostly_utf8 = 2 * lenient.count("\ufffd") <= sum(not character.isascii() for character in lenient)
    if encoding is not None or is_mostly_utf8:
        raise InputError(
            f"{path}, line {line}: the text is not valid {encoding or 'UTF-8'}. Retype that line, or save the file "
            "as UTF-8."
        )
    if b"\0" in content.rstrip(b"\x1a\0"):  # no text, in any code page
        return lenient
    page = _likely_code_page(content)
    text = content.decode(page, errors="replace")
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warnings.warn(
        f"{path}, line {line}: the file is not UTF-8, so it was read as {page}, as in '{example and example[0]}'. "
        "If that looks wrong, save it as UTF-8, or give a survey's code page in the option encoding.",
        DrinkfitWarning,
        stacklevel=2,
    )
    return text


def _likely_code_page(content: bytes) -> str:
    """Detect the code page from the words that are not ASCII, as a table's numbers would drown them."""
    import chardet

    cells = re.split(rb'[\d,;"\t\r\n]+', content[:2_000_000])
    words = [cell for cell in dict.fromkeys(cells) if not cell.isascii() and re.search(rb"[A-Za-z]|[^\0-~]{3}", cell)]
    sample = b" ".join(words)[:20_000]
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODE_PAGES)
    scores = {guess["encoding"]: guess["confidence"] for guess in guesses if guess["encoding"] not in (None, "utf-8")}
    scores = {page: score for page, score in scores.items() if not _MIXED.search(sample.decode(page, "replace"))}
    best = max(scores, key=scores.__getitem__, default=None) or _WESTERN
    # A few accents fit many code pages about as well, and then the commonest is the best guess.
    is_clear = scores.get(best, 0) > 1.15 * scores.get(_WESTERN, 0)
    return best if is_clear and content.decode(best, "replace") != content.decode(_WESTERN, "replace") else _WESTERN


def write_text(path: Path, text: str) -> None:
    """Write a file that the user asked for, in UTF-8."""
    write_bytes(path, text.replace("\n", os.linesep).encode(errors="replace"))


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file that the user asked for. If that fails, a file that was there stays as it was."""
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        if not _replace(path, content):
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{shorten(path)} cannot be written: {error.strerror}. Name another file.") from None


def _replace(path: Path, content: bytes) -> bool:
    """Write beside the file and rename. Return False where only the file itself can be written, as with a pipe."""
    is_stream = path.parent.name in ("dev", "fd")  # /dev/stdout may stand for an ordinary file
    target = Path(os.path.realpath(path))
    is_replaceable = not path.exists() or (path.is_file() and os.access(path, os.W_OK))
    if is_stream or not is_replaceable or not os.access(target.parent, os.W_OK):
        return False
    draft = target.with_name(f".drinkfit-{secrets.token_hex(4)}.tmp")
    try:
        draft.write_bytes(content)
        try:
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        except OSError:  # such as a file that is mounted into a container
            return False
    finally:
        draft.unlink(missing_ok=True)
    return True


def file_stems(names: list[str]) -> list[str]:
    """Return names that any file system takes, and that differ also where it ignores case."""
    stems = [re.sub(r"\W+", "-", str(name)).strip("-")[:60] or "unnamed" for name in names]
    folded = [stem.casefold() for stem in stems]
    return [f"{stem}.{k + 1}" if folded.count(stem.casefold()) > 1 else stem for k, stem in enumerate(stems)]
