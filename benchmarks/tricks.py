"""Whether each stand-in of ica.vectorised still pays: a gradient with it, and with JAX's own function instead."""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from reference_case import MODEL
from synthesis import imported
from timing import gradient_loop, seconds

import ica
from ica import vectorised

_PLAIN = {"log": jnp.log, "log_gamma": gammaln, "scan": jax.lax.scan}
_COUNT = 100


def _compiled(model: ica.Model, replaced: str | None) -> Any:
    arguments = model._assessment.program, model._assessment.target.coordinates.start, _COUNT
    users = [module for name, module in sys.modules.items() if name.startswith("ica.") and module is not vectorised]
    with ExitStack() as patches:
        for module in users if replaced else ():
            if replaced and vars(module).get(replaced) is getattr(vectorised, replaced):
                patches.enter_context(patch.object(module, replaced, _PLAIN[replaced]))
        jax.clear_caches()
        loop = gradient_loop.lower(*arguments).compile()
    return lambda: loop(*arguments).block_until_ready()


def tricks(data: Path, seeds: list[int]) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        hake = ica.load(imported(data.parent / "synthesis" / "Hake_2018", Path(scratch), with_par=True))
    reference = ica.load(MODEL, data=data)
    cases = {
        "log": ("the reference case", reference),
        "log_gamma": ("Hake_2018", hake),
        "scan": ("the reference case", reference),
    }
    table = []
    for name, (title, model) in cases.items():
        loops = _compiled(model, None), _compiled(model, name)
        ours, plain = 1e3 / _COUNT * np.median([[seconds(loop) for loop in loops] for _ in range(15)], axis=0)
        table.append([f"`{name}`: a gradient of {title}", f"{ours:.3f} ms", f"{plain:.3f} ms", f"{plain / ours:.2f}"])
    return table
