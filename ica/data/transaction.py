"""Changing several files of a folder at one stroke, so that a kill at any moment leaves all old or all new.

The folder itself is never swapped: it may be the working folder, and may hold the user's files. Each file
that changes is first turned into a link through `current`, which leads to the old files. One rename turns
`current` to the new ones, and the links are then replaced by the files that they lead to.

Without symbolic links, as on Windows, all the old files leave before any new one arrives. A kill can then
leave part of one result, beside a file that says so, but never parts of two.
"""

import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from ica.data.files import make_folder
from ica.errors import InputError

PRIVATE = ".ica"
UNFINISHED = "ICA-UNFINISHED.txt"
_SPENT = f"{PRIVATE}/spent"
_UNFINISHED_TEXT = (
    "ica was stopped while it changed this folder, so some files are missing.\n"
    "They come back when ica next reads or writes the folder.\n"
)


@contextmanager
def _held(folder: Path, name: str, wait: bool) -> Iterator[None]:
    """The system frees the lock when its process dies."""
    make_folder(folder)
    with ExitStack() as stack:
        try:
            (folder / PRIVATE).mkdir(exist_ok=True)
            with suppress(NotImplementedError):  # Some network disks have no locks.
                stack.enter_context(FileLock(folder / PRIVATE / name, timeout=-1 if wait else 0, mode=0o666))
        except Timeout:
            raise InputError(
                f"{folder}: another run of ica is writing to this folder. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder}: the folder cannot be written to ({error.strerror}). Choose another."
            ) from error
        yield


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """For the length of a run. A second run is refused at once."""
    with _held(folder, "run.lock", wait=False):
        yield


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """For the length of one change. It waits for any other, and settles one that was cut short."""
    with _held(folder, "change.lock", wait=True):
        try:
            _settle(folder)
            yield
        except OSError as error:
            place = error.filename if error.filename and PRIVATE not in Path(error.filename).parts else folder
            raise InputError(
                f"{place}: this cannot be written ({error.strerror or error}). "
                "Close any program that has it open, or choose another folder."
            ) from error


def recover(folder: Path) -> None:
    """Settle a change that was cut short. A folder that may only be read is left as it is."""
    shutil.rmtree(folder / _SPENT, ignore_errors=True)
    if os.path.lexists(_work(folder)):
        with suppress(InputError), locked(folder):
            pass


def change(folder: Path, write: Callable[[Path], object], remove: Iterable[str] = ()) -> None:
    """Add the files that `write` puts in the empty folder that it is given, and remove others. Hold `locked`."""
    work = _work(folder)
    try:
        for side in ("old", "new"):
            (work / side).mkdir(parents=True)
        write(work / "new")
        names = sorted({*files_under(work / "new"), *remove})
        if _made_link(work / "current", "old"):
            _switch_links(folder, names)
        else:
            _move_out(folder, names)
    finally:
        _settle(folder)


def files_under(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def twin(source: Path, target: Path) -> None:
    """A second name for a file, or a copy where the disk has no hard links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _work(folder: Path) -> Path:
    return folder / PRIVATE / "change"


def _made_link(link: Path, target: str) -> bool:
    # Windows allows links to few users, and cannot rename one link to a folder over another.
    if sys.platform != "win32":
        with suppress(OSError):
            link.symlink_to(target)
    return link.is_symlink()


def _link_target(name: str) -> Path:
    return _work(Path(*[".."] * name.count("/"))) / "current" / name


def _put(make: Callable[[Path], object], target: Path, work: Path) -> None:
    """`target` is never seen half made."""
    scratch = work / "scratch"
    scratch.unlink(missing_ok=True)
    make(scratch)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch.replace(target)


def _switch_links(folder: Path, names: list[str]) -> None:
    work = _work(folder)
    for name in names:
        if (folder / name).exists():
            _put(partial(twin, folder / name), work / "old" / name, work)
        _put(partial(os.symlink, _link_target(name)), folder / name, work)
    _put(partial(os.symlink, "new"), work / "current", work)


def _move_out(folder: Path, names: list[str]) -> None:
    work = _work(folder)
    (folder / UNFINISHED).write_text(_UNFINISHED_TEXT, encoding="utf-8")
    for name in names:
        if (folder / name).exists():
            (work / "old" / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).replace(work / "old" / name)
    (work / "new").replace(work / "current")


def _settle(folder: Path) -> None:
    """Put in place the side that `current` stands for, or else the old one. This too may be cut short."""
    work, spent = _work(folder), folder / _SPENT
    shutil.rmtree(spent, ignore_errors=True)
    if not work.exists():
        return
    side = work / ("current" if (work / "current").exists() else "old")
    for name in sorted({name for part in ("old", "new", "current") for name in files_under(work / part)}):
        path = folder / name
        is_link = path.is_symlink() and path.readlink() == _link_target(name)
        if is_link or not os.path.lexists(path):
            if (side / name).exists():
                _put(partial(twin, side / name), path, work)
                continue
            path.unlink(missing_ok=True)
            with suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    (folder / UNFINISHED).unlink(missing_ok=True)
    # Half of a deleted record would be read as another change.
    work.replace(spent)
    shutil.rmtree(spent, ignore_errors=True)
