import os
import tempfile

# Before JAX is imported. Tests share one cache of compiled programs, and leave the user's alone.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(tempfile.gettempdir(), "ica-test-cache"))  # noqa: PTH118
os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", "2000000000")
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# Most tests compile for longer than they compute. test_installation.py runs without this flag.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")

import pytest
from hypothesis import settings

from ica.runtime import make_room_for_programs
from tests.support import stocks

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _room_for_programs():
    """Some tests compile without building a model."""
    make_room_for_programs()


@pytest.fixture(scope="session")
def model():
    return stocks.small_model()


@pytest.fixture(scope="session")
def mode(model):
    return model.fit()


@pytest.fixture(scope="session")
def posterior(mode):
    return mode.sample(seed=1, progress=False)


@pytest.fixture
def model_file(model, tmp_path):
    return model.write(tmp_path / "stock")


@pytest.fixture
def run(capsys):
    """The `ica` command in this process. Gives its exit status, output and error output."""
    from ica.cli import main

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return command
