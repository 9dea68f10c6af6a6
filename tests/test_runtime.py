import sys
from pathlib import Path

import jax
import pytest
from jax._src import compilation_cache
from jax._src.lru_cache import LRUCache

from ica import runtime
from ica.runtime import in_a_stream, prepare_jax


@pytest.fixture
def cache_folder(tmp_path):
    usual = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", usual)


def test_caching_goes_on_after_a_killed_write(cache_folder):
    cache = LRUCache(str(cache_folder), max_size=1000)
    cache.put("whole", b"kept")
    (cache_folder / "X-cache").write_bytes(b"half of a prog")
    prepare_jax()
    cache.put("next", b"added")
    cache.put("X", b"compiled again")
    assert [cache.get(key) for key in ("whole", "next", "X")] == [b"kept", b"added", b"compiled again"]


def test_caching_goes_on_when_another_process_is_killed_later(cache_folder, monkeypatch):
    prepare_jax()
    cache = LRUCache(str(cache_folder), max_size=10**8)
    monkeypatch.setattr(compilation_cache, "_get_cache", lambda backend: cache)
    (cache_folder / "X-cache").write_bytes(b"half of a prog")
    usual = jax.config.values["jax_persistent_cache_min_compile_time_secs"]
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        jax.jit(lambda x: x + 1)(1.0)
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", usual)
    assert [path.name.startswith("jit_") for path in cache_folder.glob("*-cache")] == [True]


@pytest.mark.verify  # It drops the programs that other tests would reuse.
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits the count of memory maps.")
def test_compiled_programs_are_dropped_before_the_memory_maps_run_out(monkeypatch, model):
    def maps():
        return len(Path("/proc/self/maps").read_text().splitlines())

    before, programs = maps(), [jax.jit(lambda x, power=power: jax.numpy.sin(x) ** power) for power in range(2, 32)]
    values = [float(program(1.0)) for program in programs]
    held = maps()
    assert held > before + 30
    model.with_settings({})
    assert maps() > before + 30
    monkeypatch.setattr(runtime, "_most_maps", lambda: held)
    model.with_settings({})
    assert maps() < held - 30
    assert float(programs[0](1.0)) == values[0]


@pytest.mark.parametrize("count", [0, 1, 12, 50])
def test_a_stream_of_calls_keeps_their_order(count):
    assert in_a_stream(jax.jit(lambda value: 2 * value), list(range(count))) == list(range(0, 2 * count, 2))
