"""What the reader tells the user about a file."""

from collections import defaultdict
from collections.abc import Iterable

from drinkfit.base.errors import shorten


class Account:
    """Collects how a file was understood (`reading`), and what was left out or needs care (`notes`)."""

    def __init__(self) -> None:
        self.reading: list[str] = []
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self._lines: dict[str, dict[int, None]] = defaultdict(dict)

    def caution(self, text: str) -> None:
        """Add a note that the table may be wrong, which is also raised as a warning."""
        if text not in self.cautions and len(self.cautions) < 20:
            self.notes.append(text)
            self.cautions.append(text)

    def mark(self, remark: str, line: int) -> None:
        """Add a line to those of which a remark is true."""
        self._lines[remark][line] = None

    def remarks(self, unit: str) -> list[str]:
        """Return each remark with its lines, where `unit` is what their numbers count."""
        found = [f"{remark}: {ranges(sorted(lines), unit)}." for remark, lines in self._lines.items()]
        found.sort(key=lambda remark: remark.startswith("Kept"))
        return found[:30] + [f"And {len(found) - 30:,} more remarks of this kind."] * (len(found) > 30)


def quoted(names: Iterable[str], width: int = 200) -> str:
    """List a user's names in a message."""
    return shorten(", ".join(f"'{name}'" for name in names), width)


def ranges(lines: list[int], unit: str) -> str:
    """Name sorted lines in a message, as in "lines 2-5, 9"."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and runs[-1][1] == line - 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    text = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs[:12])
    return f"{unit}{'s' * (len(lines) > 1)} {text}" + (f" and more, {len(lines):,} in all" if runs[12:] else "")
