"""How the public functions take a path."""

from os import PathLike

PathText = str | PathLike[str]
