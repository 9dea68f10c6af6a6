import jax
import pytest
from jax._src import compilation_cache
from jax._src.lru_cache import LRUCache

from ica.runtime import prepare_jax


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
