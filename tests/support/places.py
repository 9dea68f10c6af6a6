from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MODELS = ROOT / "models"
PUBLISHED = ROOT / "tests" / "published"
STORED = ROOT / "tests" / "stored"


def external(name):
    """Other people's data, which may not be bundled. Tests that need them skip where they are absent."""
    path = ROOT.parent / "shared" / "external" / name
    if not path.exists():
        pytest.skip(f"the outside data {name} are not beside the checkout")
    return path
