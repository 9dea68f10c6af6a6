"""A fit as one netCDF file, which also opens in xarray and ArviZ. It holds only arrays and text."""

import json
import math
import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ica import __version__
from ica.assessment import kinds
from ica.assessment.result import Result, as_frame, as_group
from ica.config.document import parse_document, to_toml, with_changes
from ica.config.functions import Function, with_functions
from ica.data.files import replacing
from ica.errors import InputError

FORMAT_VERSION = 2
FILE_NAME = "fit.nc"
_TABLE_PREFIX = "data_"
_WORTH_COMPRESSING = 100_000  # bytes
_CHUNK_VALUES = 20_000
_LIBRARIES = ("jax", "jaxlib", "numpyro", "numpy", "scipy", "xarray")


def to_tree(result: Result) -> xr.DataTree:
    """The results with their data and settings. Each group carries the status, in case it is opened alone."""
    groups = {name: result.group(name) for name in result.tree.children}
    groups |= {_TABLE_PREFIX + name: as_group(table.frame()) for name, table in result.assessment.tables.items()}
    tree = xr.DataTree.from_dict({name: group.assign_attrs(status=result.status) for name, group in groups.items()})
    tree.attrs = {
        "ica_format_version": FORMAT_VERSION,
        "status": result.status,
        "settings": to_toml(result.assessment.settings.to_document()),
        "unstated": json.dumps(result.assessment.settings.unstated()),
        "summary": json.dumps(result.summary),
        "versions": json.dumps({"ica": __version__} | {name: version(name) for name in _LIBRARIES}),
    } | result.tree.attrs
    return tree


def _compressed(variable: xr.DataArray, group: str) -> dict[str, Any]:
    """A chunk holds all the draws of a few quantities, which are more alike than the quantities of one draw."""
    chunks, room = [], _CHUNK_VALUES
    for axis, size in zip(variable.dims, variable.shape, strict=True):
        chunks.append(size if axis in ("chain", "draw") else min(size, max(room, 1)))
        room //= chunks[-1]
    # Shuffling bytes helps smooth numbers, and hides the repeats among simulated counts.
    shuffle = group != "posterior_predictive" or variable.name == "obs"
    return {"zlib": True, "complevel": 1, "shuffle": shuffle, "chunksizes": tuple(chunks)}


def save(result: Result, path: Path) -> None:
    tree = to_tree(result)
    encoding = {
        node.path: {
            name: _compressed(variable, group)
            for name, variable in node.data_vars.items()
            if "draw" in variable.dims and variable.nbytes > _WORTH_COMPRESSING
        }
        for group, node in tree.children.items()
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def as_bytes(result: Result) -> bytes:
    """The file's content. On a Dask worker xarray locks a file by its name, so it cannot write to memory."""
    with tempfile.TemporaryDirectory() as folder:
        save(result, path := Path(folder) / FILE_NAME)
        return path.read_bytes()


def load(path: Path, functions: Mapping[str, Any] | None = None, *, spare: bool = False) -> Result:
    """`path` is the file, or the folder that holds fit.nc. There may be `spare` functions, which it does not name."""
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give a saved fit, or the folder that `ica fit` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            stored = opened.load()
        found = int(stored.attrs["ica_format_version"])
        if found > FORMAT_VERSION:
            raise InputError(f"{path}: format {found} is from a later release of ica. Upgrade ica.")
        return from_tree(stored, str(path), functions, spare)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: this is not a fit that ica saved, or it is damaged ({error}).") from error


def from_tree(
    stored: xr.DataTree, source: str, functions: Mapping[str, Any] | None = None, spare: bool = False
) -> Result:
    frames, groups = {}, {}
    for name, node in stored.children.items():
        if name.startswith(_TABLE_PREFIX):
            frames[name.removeprefix(_TABLE_PREFIX)] = as_frame(node)
        else:
            groups[name] = node.to_dataset().drop_attrs().drop_encoding()
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"versions": stored.attrs["versions"]}
    document = parse_document(stored.attrs["settings"], source)
    if int(stored.attrs["ica_format_version"]) < 2:
        _migrate_from_format_1(document, frames)
    document = _as_stated(document, json.loads(stored.attrs.get("unstated", "[]")), source)
    assessment = kinds.from_frames(with_functions(document, functions, spare=spare), frames)
    result = Result(assessment, tree, json.loads(stored.attrs["summary"]))
    if functions and assessment.can_run and not all(isinstance(one, Function) for one in functions.values()):
        now, then = float(assessment.evaluate(result.position).total()), result.summary["objective"]
        if (
            not assessment.integrates
            and math.isfinite(then)
            and not math.isclose(now, then, rel_tol=1e-9, abs_tol=1e-6)
        ):
            raise InputError(
                f"{source}: with these functions the objective at the mode is {now:.6f}, and the fit's was {then:.6f}. "
                "Give the functions and the data that it was made with."
            )
    return result


def _migrate_from_format_1(document: dict[str, Any], frames: dict[str, pd.DataFrame]) -> None:
    """Change the settings and tables to those that give the equations with which the fit was made."""
    if "initial_F" in document.get("population", {}):
        document["population"]["initial_recruits"] = "R0"
    for name, survey in document.get("surveys", {}).items():
        # A plus group did not then reach past the oldest age that its survey selects.
        if survey["above"] == "zero" and "ages" in survey:
            rows = frames["surveys"]
            rows["plus"] = rows["plus"].mask((rows["survey"] == name) & (rows["age"] == survey["ages"][1]))


def _as_stated(document: dict[str, Any], unstated: list[str], source: str) -> dict[str, Any]:
    """Without the keys that were left to their defaults, provided that those defaults still hold."""
    without = with_changes(document, dict.fromkeys(unstated))
    same = kinds.parse_settings(without, source).to_document() == kinds.parse_settings(document, source).to_document()
    return without if same else document


def summary_json(summary: dict[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(summary), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
