"""All the files of one run, with the values of its .par file in their lines."""

from pathlib import Path

import numpy as np

from ica.data.foreign.synthesis_words import file_named
from ica.importers.synthesis.control_file import ControlFile, Surface
from ica.importers.synthesis.data_file import DataFile
from ica.importers.synthesis.fields import is_estimated
from ica.importers.synthesis.parameters import Line, ParFile
from ica.importers.synthesis.results import Version
from ica.importers.synthesis.run_files import read_forecast, read_starter
from ica.importers.synthesis.stream import Remarks

LATEST = (3, 30, 25)


class Run:
    def __init__(self, starter: Path, version: Version | None) -> None:
        self.folder, self.remarks, self.version = starter.parent, Remarks(), version
        self.has_other_constants = False  # in its objective, which then cannot be compared
        self.starter = read_starter(starter, self.remarks)
        self.data = DataFile(self.starter.data, self.remarks)
        self.control = ControlFile(self.starter.control, self.data, self.remarks)
        self.forecast = read_forecast(self.folder, self.remarks)
        self.last_observation = self.data.last_year + self.starter.retrospective
        path = file_named(self.folder, "ss3.par", "ss.par")
        self.par = self._applied(ParFile(path)) if path else None
        for line in (line for lines in self.control.groups.values() for line in lines):
            if not (is_estimated(line.deviation_phase, self.starter) or line.deviations.any()):
                line.link = 0

    def is_before(self, release: int, what: str) -> bool:
        """Whether the fit was made before 3.30.`release`, which changed `what`."""
        if self.version is None:
            self.remarks.notes.append(
                f"Stock Synthesis 3.30.{release} changed {what}. No output names the version, so the later form is "
                "used. Give --source-version if the fit is older."
            )
        return (self.version or LATEST) < (3, 30, release)

    def estimates(self, line: Line) -> bool:
        return is_estimated(line.phase, self.starter)

    def name(self, fleet: int) -> str:
        return self.data.names[abs(fleet) - 1]

    def area(self, area: float) -> str | None:
        return f"area {int(area)}" if self.data.areas > 1 else None

    def _applied(self, par: ParFile) -> ParFile | None:
        groups = self.control.groups
        for name, lines in groups.items():
            if lines and par.group(name).size != len(lines):
                self.remarks.notes.append(
                    f"{par.name} has {par.group(name).size} values of {name}, and the control file {len(lines)}. It "
                    "is from another model, so the starting values are the control file's."
                )
                return None
        floating = [self.control.q[fleet][0] for fleet in self.control.links.query("floats >= 1 or kind == 2")["fleet"]]
        for name, lines in groups.items():
            for line, value in zip(lines, par.group(name).tolist(), strict=False):
                if self.estimates(line) or self.starter.reads_par or line.is_set_by_the_run or line in floating:
                    line.value = value
                elif not np.isclose(line.value, value, rtol=1e-5, atol=0):
                    self.remarks.notes.append(
                        f"{line.place}: the fixed value, {line.value:g}, is kept. {par.name} has {value:g}."
                    )
        varying = [line for lines in groups.values() for line in lines if line.link]
        owners: list[Line | Surface] = [*varying, *self.control.surfaces]
        for owner, vector in zip(owners, par.vectors["parm_dev"], strict=False):
            owner.deviations = np.array(vector)
        return par
