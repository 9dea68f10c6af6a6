"""Finished pieces of a run, kept so that an interrupted run goes on from where it stopped."""

import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ica.data.files import check_writable, replacing

FORMAT_VERSION = 1
Arrays = dict[str, NDArray]
_FILE_NAME = re.compile(r"\.?v\d+-[0-9a-f]{16}-\d{5}\.npz(\.\w+\.part)?")


class Checkpoint:
    """A run is a fixed series of pieces, each a function of those before, so replaying them is exact.

    `identity` must differ between runs that differ in any way. Pieces are kept in `memory`, and also in
    `folder` where one is given.
    """

    def __init__(self, identity: str, folder: Path | None, memory: dict[str, Arrays]) -> None:
        self.prefix, self.folder, self.memory = f"v{FORMAT_VERSION}-{identity[:16]}", folder, memory
        if folder is not None:
            check_writable(folder)
        self.count = 0
        self.replayed = 0

    def next(self, compute: Callable[[], Arrays]) -> Arrays:
        name = f"{self.prefix}-{self.count:05d}.npz"
        self.count += 1
        piece = self.memory.get(name) or self._read(name)
        if piece is None:
            piece = compute()
            self._write(name, piece)
        else:
            self.replayed += 1
        self.memory[name] = piece
        return piece

    def _read(self, name: str) -> Arrays | None:
        if self.folder is not None:
            # A piece that is missing or damaged is computed again.
            damage = OSError, ValueError, EOFError, zipfile.BadZipFile
            with (
                suppress(*damage),
                (self.folder / name).open("rb") as file,
                np.load(file, allow_pickle=False) as stored,
            ):
                return dict(stored)
        return None

    def _write(self, name: str, piece: Arrays) -> None:
        if self.folder is not None:
            with replacing(self.folder / name) as scratch, scratch.open("wb") as file:
                np.savez(file, allow_pickle=False, **piece)


def discard(folder: Path) -> None:
    """Remove the checkpoint files from `folder`, and the folder itself if that empties it."""
    with suppress(OSError):
        for path in folder.iterdir():
            if _FILE_NAME.fullmatch(path.name):
                path.unlink()
        folder.rmdir()
