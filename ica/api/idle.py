"""The notice for an argument that is harmless, but does nothing in the call that it is given to."""

import warnings

from ica.errors import DataWarning


def notice_idle(name: str, cause: str) -> None:
    warnings.warn(f"{name} has no effect, since {cause}.", DataWarning, stacklevel=3)
