import jax
import pytest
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
