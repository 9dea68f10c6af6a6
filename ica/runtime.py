"""Process-wide settings that JAX needs, and the threads that run its programs side by side."""

import atexit
import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_BACKEND_OPTIONS = (
    # Compiles the whole yearly loop into one kernel, which about halves the cost of a gradient.
    "xla_cpu_small_while_loop_byte_threshold=100000000",
    # Takes about a third off the time to compile, and adds nothing to a gradient's.
    "xla_cpu_disable_loop_unrolling",
)
# Each with the releases of JAX that know it, since an unknown flag ends the process.
_OPTIONS = {
    f"xla_backend_extra_options={','.join(_BACKEND_OPTIONS)}": ("0.10.", "0.11.", "0.12."),
    # The older emitters compile in two thirds of the time, and their code runs as fast.
    "xla_cpu_use_fusion_emitters=false": ("0.10.",),
}
_CACHE_BYTES = 1_000_000_000
_SENT_AHEAD = 12


def tune_compiler() -> None:
    """Add each option to XLA_FLAGS, unless the user has set it or this JAX may lack it."""
    flags = os.environ.get("XLA_FLAGS", "")
    try:
        release = version("jaxlib")
    except PackageNotFoundError:
        return
    # XLA reads a value that does not start with dashes as the name of a file.
    if flags.strip() and not flags.lstrip().startswith("--"):
        return
    for option, releases in _OPTIONS.items():
        if release.startswith(releases) and option.partition("=")[0] not in flags:
            os.environ["XLA_FLAGS"] = flags = f"{flags} --{option}".strip()


def prepare_jax() -> None:
    """JAX computes in float32 until told otherwise, and compiles anew in every process unless it has a cache."""
    import jax
    from platformdirs import user_cache_path

    # NumPyro's own progress bar, which is never shown, asks every notebook for widgets when it is imported.
    warnings.filterwarnings("ignore", "IProgress not found")
    jax.config.update("jax_enable_x64", True)
    if jax.config.values["jax_compilation_cache_dir"] is None and jax.config.values["jax_enable_compilation_cache"]:
        folder = user_cache_path("ica") / "jax"
        with suppress(OSError):  # With nowhere to keep it, runs only start more slowly.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
                jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
                jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    _mend_cache()
    _watch_cache()


@cache
def _watch_cache() -> None:
    """Another process may be killed while this one runs. JAX reports a miss just before it writes an entry."""
    import jax.monitoring

    def mend_on_miss(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_misses":
            _mend_cache()

    jax.monitoring.register_event_listener(mend_on_miss)


def _mend_cache() -> None:
    """Remove entries whose write was killed. They lack a time stamp, at which JAX stops adding to a capped cache."""
    import jax
    from filelock import FileLock

    place = jax.config.values["jax_compilation_cache_dir"]
    if not place or jax.config.values["jax_compilation_cache_max_size"] <= 0:
        return
    folder = Path(place)
    # To a JAX that keeps no such stamps, every entry would look unfinished.
    if getattr(sys.modules.get("jax._src.lru_cache"), "_ATIME_SUFFIX", None) != "-atime":
        return

    def unfinished() -> list[str]:
        names = {path.name for path in folder.iterdir()}
        return [name for name in names if name.endswith("-cache") and f"{name[:-6]}-atime" not in names]

    with suppress(OSError, NotImplementedError):
        if unfinished():
            # JAX's own lock, so that a write that is still going on is left alone.
            with FileLock(folder / ".lockfile", timeout=10):
                for name in unfinished():
                    (folder / name).unlink()


def release_memory() -> None:
    """Hand freed memory back to the system. glibc otherwise keeps what the compiler used, about 0.5 GB in a fit."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def make_room_for_programs() -> None:
    """Drop the compiled programs once they hold half of the memory maps that Linux allows a process.

    Each shape of model takes a thousand maps or more, and the compiler ends the process when none is left.
    """
    import jax

    with suppress(OSError, ValueError):
        if Path("/proc/self/maps").read_bytes().count(b"\n") > _most_maps() / 2:
            jax.clear_caches()
            gc.collect()


def _most_maps() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_bytes())


def of_arrays(kind: Callable[..., Item], *fields: Any, **static: Any) -> Item:
    """A pytree built from NumPy arrays and numbers, with its leaves handed over to JAX."""
    import jax

    return jax.tree.map(jax.numpy.asarray, kind(*fields, **static))


def core_count() -> int:
    """The cores that this process may use. ICA_CORES sets another number."""
    if os.environ.get("ICA_CORES", "").isdecimal():
        return max(int(os.environ["ICA_CORES"]), 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Map over all cores. A compiled program releases the interpreter's lock while it runs.

    Threads need no device count set before JAX starts, so they also work in a notebook that has used JAX.
    """
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(function, items))


def in_a_stream(program: Callable[[Item], Any], items: Sequence[Item]) -> list[Any]:
    """Map a compiled program over all cores, to NumPy arrays.

    Each thread sends a few calls before it waits for any. To wait for each about doubles the cost of a gradient.
    """
    import jax

    def few(first: int) -> list[Any]:
        return jax.device_get([program(item) for item in items[first : first + _SENT_AHEAD]])

    return [result for results in in_threads(few, range(0, len(items), _SENT_AHEAD)) for result in results]


@contextmanager
def meanwhile(preparation: Callable[[], object]) -> Iterator[None]:
    """While the block runs, let an idle core do work whose result is cached, such as compiling a program.

    Whatever needs that result asks for it as usual, and so meets any error itself. With one core nothing is prepared.
    """
    with ThreadPoolExecutor(1) as pool:
        if core_count() > 1:
            pool.submit(preparation)
        yield


def collect_garbage_seldom() -> None:
    """For a process of ica's own. Importing, tracing and drawing make millions of objects, most of which last."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)  # To sweep them up on the way out would take one or two seconds.
