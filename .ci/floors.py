"""Print each dependency in pyproject.toml pinned at its lowest allowed version, as a requirements file."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement


def pinned(text: str) -> Requirement:
    requirement = Requirement(text)
    floors = [clause.version for clause in requirement.specifier if clause.operator == ">="]
    if len(floors) != 1:
        raise SystemExit(f'pyproject.toml: "{text}" needs one lower bound. Give it as name>=version.')
    requirement.specifier &= f"=={floors[0]}"
    return requirement


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for text in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
        print(pinned(text))
