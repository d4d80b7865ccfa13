"""The folder that a run is meant for, and how a set of files gets there whole.

The files are written in a draft inside the folder, so that it may be a mount point and the user's own files in it are
never touched. One rename makes the draft ready. From then on the run counts as saved: whoever next opens the folder
finishes moving the files, should this process die first.
"""

import contextlib
import hashlib
import os
import platform
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from drinkfit.base.errors import InputError, shorten

RECORD = "run.json"
_OWN = ("posterior.nc", "summary.csv", "transport.npz", "report.html", "r0_curve.csv", RECORD)
_DRAFT, _READY, _LOCK = ".drinkfit-new-", ".drinkfit-ready", ".drinkfit-lock"
_HOST = hashlib.sha256(platform.node().encode()).hexdigest()[:6]
_STALE_DRAFT_SECONDS = 3600
_STALE_LOCK_SECONDS = 5  # it is held for a few renames


@dataclass(frozen=True)
class Destination:
    """A folder, and the record of the run that may be replaced there: the one that it held when it was checked."""

    folder: Path
    occupant: bytes | None

    @classmethod
    def checked(cls, folder: Path, overwrite: bool, size: int = 0) -> "Destination":
        """Refuse a folder that cannot take a run of `size` bytes, before any time is spent on it."""
        try:
            path = folder.resolve()
            if path == Path.cwd() or (path.exists() and not path.is_dir()):
                raise InputError(f"{folder} is a file or the working folder. Name a new folder for the run.")
            finish_moving(path)
            occupant = _occupant(path)
            if occupant is None and any(not x.name.startswith((".", "lost+found")) for x in path.glob("*")):
                raise InputError(f"{folder} holds files that are not a run. Name a new or empty folder.")
            if occupant is not None and not overwrite:
                raise InputError(f"{folder} already holds a run. Name another folder, or add --overwrite.")
            nearest = next(place for place in (path, *path.parents) if place.exists())
            if not nearest.is_dir() or not os.access(nearest, os.W_OK):
                raise InputError(f"{folder} cannot be written, as {nearest} is not a writable folder. Name another.")
            _clear_stale_drafts(path)
            disk = shutil.disk_usage(nearest)
        except (OSError, ValueError, RuntimeError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"{shorten(folder)} cannot be used: {reason}. Name another folder.") from None
        if disk.total and disk.free < size:  # some network drives report no size at all
            raise InputError(
                f"{folder} has {disk.free / 1e6:,.1f} MB free, and the run needs about {size / 1e6:,.1f} MB. "
                "Free some space, name another folder, or keep fewer draws."
            )
        return cls(folder, occupant)

    def fill(self, write: Callable[[Path], None]) -> None:
        """Replace the folder's run by the files that `write` puts in a draft, or else change nothing."""
        folder = self.folder
        is_new, draft = not folder.exists(), folder / f"{_DRAFT}{_HOST}-{os.getpid()}-{secrets.token_hex(4)}"
        try:
            draft.mkdir(parents=True)
            write(draft)
            with _locked(folder):
                _move_ready_files(folder)
                if _occupant(folder) not in (None, self.occupant):
                    raise InputError(f"Another run was saved in {folder} meanwhile.")
                for name in _OWN:  # an empty file stands for one that the new run lacks
                    (draft / name).touch()
                draft.rename(folder / _READY)
                _move_ready_files(folder)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else shorten(error)
            raise InputError(f"{folder} could not be written: {reason}.") from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            if is_new:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # only if it is still empty


def finish_moving(folder: Path) -> None:
    """Complete a save that was cut short, or wait for one that is under way."""
    if (folder / _READY).is_dir():
        with _locked(folder):
            _move_ready_files(folder)


def _occupant(folder: Path) -> bytes | None:
    return hashlib.sha256((folder / RECORD).read_bytes()).digest() if (folder / RECORD).is_file() else None


def _move_ready_files(folder: Path) -> None:
    ready = folder / _READY
    if not ready.is_dir():
        return
    for file in (ready / name for name in _OWN if (ready / name).exists()):
        if file.stat().st_size:
            file.replace(folder / file.name)
        else:
            (folder / file.name).unlink(missing_ok=True)
            file.unlink()
    shutil.rmtree(ready)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Making a folder is atomic on every file system, network drives included, which the system's locks are not."""
    lock, began = folder / _LOCK, time.monotonic()
    while True:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            if time.monotonic() - began > _STALE_LOCK_SECONDS:
                break  # its holder died
            time.sleep(0.02)
    try:
        yield
    finally:
        shutil.rmtree(lock, ignore_errors=True)


def _clear_stale_drafts(folder: Path) -> None:
    """Remove what killed processes left. Those that wrote formats 1 and 2 kept their drafts beside the folder."""
    for draft in (*folder.glob(f"{_DRAFT}*"), *folder.parent.glob(f"{_DRAFT}*")):
        with contextlib.suppress(OSError):
            if _writer_is_gone(draft.name) or time.time() - draft.stat().st_mtime > _STALE_DRAFT_SECONDS:
                shutil.rmtree(draft)


def _writer_is_gone(name: str) -> bool:
    host, process, *_ = *name.removeprefix(_DRAFT).split("-"), ""
    if os.name != "posix" or host != _HOST or not process.isdecimal():
        return False
    try:
        os.kill(int(process), 0)  # sends nothing
    except ProcessLookupError:
        return True
    return False
