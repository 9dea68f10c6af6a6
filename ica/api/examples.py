"""The bundled models, copied out with their data so that users can run and change them."""

from pathlib import Path
from typing import Any

import tomlkit

from ica.data.files import write_text
from ica.data.folders import create
from ica.errors import InputError, choices

_BLUEFIN_PLANS = ("sbt_procedures.toml", "cpue_slope.py")
_PLANS = {
    "sbt": _BLUEFIN_PLANS,
    "sbt_ccsbt": _BLUEFIN_PLANS,
    "sbt_modern": _BLUEFIN_PLANS,
    "anchovy_vpa": ("anchovy_hcr.toml",),
    "squid_production": ("squid_abc.toml",),
}


def models_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    # A wheel holds the models inside the package, and a checkout holds them beside it.
    return next(root / "models" for root in (package / "bundled", package.parent) if (root / "models").is_dir())


def example(name: str, folder: str | Path) -> Path:
    """Copy a bundled model to `folder`/model.toml, with its data, plans and grids, and return that path.

    Overwrites nothing.
    """
    models = {path.stem: path for path in sorted(models_folder().glob("*.toml"))}
    if name not in models:
        raise InputError(f'There is no example called "{name}". {choices(name, models)}')
    document: Any = tomlkit.parse(models[name].read_text(encoding="utf-8"))
    texts = _companions(name)
    if "folder" in document["data"]:
        for source in sorted((models[name].parent / document["data"]["folder"]).iterdir()):
            if source.suffix in (".csv", ".md"):
                texts[f"data/{source.name}"] = source.read_text(encoding="utf-8")
        document["data"]["folder"] = "data"
    texts["model.toml"] = tomlkit.dumps(document)

    def write(stage: Path) -> None:
        for path, text in texts.items():
            write_text(stage / path, text)

    return create(Path(folder), write, texts)


def _companions(name: str) -> dict[str, str]:
    """The text of the model's plans and grids, by their place in the copy."""
    root, ours = models_folder(), f'model = "../{name}.toml"'
    texts = {f"plans/{plan}": (root / "plans" / plan).read_text(encoding="utf-8") for plan in _PLANS.get(name, ())}
    for path in sorted((root / "grids").glob("*.toml")):
        if ours in (text := path.read_text(encoding="utf-8")):
            texts[f"grids/{path.name}"] = text.replace(ours, 'model = "../model.toml"')
    return texts
