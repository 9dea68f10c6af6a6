"""An output folder is one result. Whatever ica writes for users goes through here.

A folder holds at most one fit or grid, with what was worked out from it. A write replaces only files that ica
wrote and nobody has changed. Whatever it makes out of date moves to a subfolder, `superseded-N`.
"""

import os
import shutil
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from ica.data import manifest, transaction
from ica.data.files import refuse_existing, replacing
from ica.data.manifest import Entry, Role
from ica.data.recognition import cell_files, holds_posterior, looks_like_ours, result_role
from ica.errors import DataWarning, InputError, listing

# The file that makes a folder a fit's or a grid's.
MAIN_FILES = {Role.FIT: "fit.nc", Role.GRID: "grid.json"}
_ADVICE = (Role.PROJECTION, Role.DIAGNOSTIC, Role.REPORT)

Content = str | bytes | Callable[[Path], object]


@dataclass(frozen=True)
class Output:
    """What is to be written."""

    role: Role
    basis: str = ""  # stands for the fit or the grid that it is, or comes from
    sound_posterior: bool = False  # only a converged posterior may take the place of another
    comes_from: Callable[[Path], bool] = lambda main_file: False  # asked where the manifest cannot tell


def holdings(folder: Path) -> dict[str, Entry]:
    """The files of ica's in a folder, by name."""
    transaction.recover(folder)
    try:
        return _holdings(folder)
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be read ({error.strerror}). Check the path.") from error


def main_files(held: Mapping[str, Entry]) -> list[str]:
    """One at most, unless release 0.1.0 wrote both a fit and a grid there."""
    return [name for role, name in MAIN_FILES.items() if name in held and held[name].role is role]


def check(folder: Path, output: Output, names: Collection[str]) -> None:
    """Refuse now whatever `publish` would refuse, leaving no trace in a folder that ica has not used."""
    private = folder / transaction.PRIVATE
    if not os.path.lexists(private):
        try:
            _plan(folder, output, names)
            return
        except InputError:
            # Another writer may have arrived since, and been seen half way.
            if not os.path.lexists(private):
                raise
    with transaction.locked(folder):
        _plan(folder, output, names)


@contextmanager
def claimed(folder: Path, output: Output, names: Collection[str]) -> Iterator[None]:
    """Around a long run that will publish `names`. It is refused at its start, and other runs are kept out."""
    check(folder, output, names)
    with transaction.reserved(folder):
        check(folder, output, names)
        yield


def publish(folder: Path, output: Output, files: Mapping[str, Content]) -> None:
    """All of `files` arrive and all that they outdate goes, or nothing changes."""
    check(folder, output, files)
    with transaction.locked(folder):
        plan = _plan(folder, output, files)
        aside = next(name for n in count(1) if not os.path.lexists(folder / (name := f"superseded-{n}")))

        def write(stage: Path) -> None:
            for name, content in files.items():
                _write(stage / name, content)
            added = {name: Entry(output.role, plan.basis, manifest.digest(stage / name)) for name in files}
            _write(stage / manifest.FILE_NAME, manifest.manifest_text(plan.staying | added))
            for name in plan.leaving if plan.keeps else ():
                transaction.twin(folder / name, stage / aside / name)

        transaction.change(folder, write, plan.leaving)
    if plan.keeps:
        moved = listing(dict.fromkeys(name.partition("/")[0] for name in plan.leaving))
        warnings.warn(f"Files of an earlier result have moved to {folder / aside}: {moved}.", DataWarning, stacklevel=3)


def publish_file(path: Path, output: Output, content: Content) -> None:
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file.")
    publish(path.parent, output, {path.name: content})


def create(folder: Path, write: Callable[[Path], object], names: Collection[str] = ()) -> Path:
    """Add a model file, its data and any other `names`, which `write` puts in the folder that it is given.

    They are inputs, and so the user's from the start: they replace nothing, and no manifest lists them.
    """
    check_free(folder, names)
    with transaction.locked(folder):
        check_free(folder, names)

        def write_alone(stage: Path) -> None:
            write(stage)
            shutil.rmtree(stage / transaction.PRIVATE, ignore_errors=True)  # if `write` itself came through here

        transaction.change(folder, write_alone)
    return folder / "model.toml"


def check_free(folder: Path, names: Collection[str] = ()) -> None:
    """Refuse now whatever `create` would refuse."""
    transaction.recover(folder)
    refuse_existing(*(folder / name for name in ("model.toml", "data", *names)))


def _write(path: Path, content: Content) -> None:
    if callable(content):
        content(path)
    else:
        with replacing(path) as scratch:
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def _holdings(folder: Path) -> dict[str, Entry]:
    held = manifest.read_manifest(folder)
    for path in folder.iterdir() if folder.is_dir() else ():
        if path.name not in held and not path.is_symlink() and (role := result_role(path)):
            held[path.name] = Entry(role)
    return held


@dataclass(frozen=True)
class _Plan:
    basis: str
    staying: dict[str, Entry]
    leaving: list[str]
    keeps: bool  # whether those that leave are set aside, which they are all together


def _plan(folder: Path, output: Output, names: Collection[str]) -> _Plan:
    try:
        held = _holdings(folder)
        replaced = [name for name in names if os.path.lexists(folder / name)]
        for name in replaced:
            if name not in held and looks_like_ours(folder / name):
                held[name] = Entry(Role.NAMED)
        basis = _accepted_basis(folder, output, held)
        outdated = [name for name in _outdated(held, output.role, basis) if name not in names]
        for name in (*replaced, *outdated):
            _check_ours(folder / name, held.get(name))
    except OSError as error:
        raise InputError(f"{error.filename}: this cannot be read ({error.strerror}). Choose another folder.") from error

    def is_lost_by(name: str) -> bool:
        """Whether the write would do more than running the same command again does."""
        entry = held[name]
        if not entry.sha256 or name in outdated:
            return True
        return entry.basis != basis and not output.sound_posterior and holds_posterior(folder / name)

    leaving = [*replaced, *outdated]
    cells = cell_files(folder) if output.role is Role.FIT else []
    staying = {name: entry for name, entry in held.items() if name not in leaving}
    return _Plan(basis, staying, leaving + cells, bool(cells) or any(map(is_lost_by, leaving)))


def _accepted_basis(folder: Path, output: Output, held: Mapping[str, Entry]) -> str:
    """Advice may join only the fit or the grid that it comes from."""
    mains = main_files(held)
    if output.role not in _ADVICE or not mains:
        return output.basis
    if len(mains) > 1:
        raise InputError(f"{folder}: the folder holds both a fit and a grid. Choose another folder.")
    main = held[mains[0]]
    if (main.basis and main.basis == output.basis) or output.comes_from(folder / mains[0]):
        return main.basis or output.basis
    raise InputError(
        f"{folder}: the folder holds another {main.role} than the one that this {output.role} comes from. "
        "Choose another folder."
    )


def _outdated(held: Mapping[str, Entry], role: Role, basis: str) -> list[str]:
    mains = main_files(held)
    earlier = {held[name].basis for name in mains if not basis or held[name].basis != basis}

    def is_outdated(name: str, entry: Entry) -> bool:
        differs = not basis or entry.basis != basis
        if role in MAIN_FILES:
            if entry.role is Role.NAMED:
                return entry.basis in earlier - {""} and name.lower().endswith((".html", ".htm"))
            # A comparison names its fits, so it misleads only once the fit beside it is replaced.
            return bool(earlier) if entry.role is Role.COMPARISON else differs
        if role is entry.role is Role.PROJECTION:
            return True
        return role in _ADVICE and entry.role in _ADVICE and differs and not mains

    return [name for name, entry in held.items() if is_outdated(name, entry)]


def _check_ours(path: Path, entry: Entry | None) -> None:
    if entry is None or path.is_symlink() or not path.is_file():
        raise InputError(f"{path}: ica did not write this, and will not replace it. Move it, or choose another folder.")
    if entry.sha256 and entry.sha256 != manifest.digest(path):
        raise InputError(
            f"{path}: this has changed since ica wrote it, so ica will neither replace it nor leave it beside "
            "another result. Move or remove it, or choose another folder."
        )
    if sys.platform == "win32":
        # A file that is open in a spreadsheet cannot be moved.
        try:
            path.open("r+b").close()
        except PermissionError:
            raise InputError(f"{path}: this is read-only, or open in another program. Close it first.") from None
