"""`Fit`: a model's mode, and its posterior once sampled."""

import warnings
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ica.analysis.bootstrap import bootstrap
from ica.analysis.weighting import reweight
from ica.api.advice import Advisable
from ica.api.diagnostic import Diagnosable, Diagnostic
from ica.api.model import Model, PathText
from ica.api.plots import Plots
from ica.api.progress import progress_bar
from ica.api.provenance import basis_of, report_output
from ica.assessment import kinds, store
from ica.assessment.result import Result
from ica.assessment.sampling import sample_posterior
from ica.config.model import ReweightingSettings
from ica.data.files import csv_text
from ica.data.folders import Content, Output, check, publish, publish_file
from ica.data.manifest import Role
from ica.data.transaction import recover
from ica.errors import ConvergenceWarning, InputError, checked_seed
from ica.inference.checkpoint import Arrays
from ica.report.fit_report import fit_report, verdict_of
from ica.report.page import as_text
from ica.runtime import release_memory

_ARVIZ_GROUPS = ("posterior", "sample_stats", "log_likelihood", "observed_data", "posterior_predictive")


def load_fit(path: PathText) -> "Fit":
    """Open a saved fit: the file, or the folder that holds fit.nc."""
    recover(Path(path) if Path(path).is_dir() else Path(path).parent)
    return Fit(store.load(Path(path)))._warned()


def fit_files(reweighted: bool) -> list[str]:
    return [store.FILE_NAME, "summary.json", "timeseries.csv", "report.html", *["weights.csv"] * reweighted]


class Fit(Diagnosable, Advisable):
    """A fit carries its data and settings, and never changes. Get one from `Model.fit` or `load_fit`."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._unfinished: dict[str, Arrays] = {}

    def _warned(self) -> Self:
        if not self.converged:
            warnings.warn(f"The fit has {self.status}.", ConvergenceWarning, stacklevel=3)
        elif self._result.summary.get("weights_settled") is False:
            warnings.warn("The weights did not settle. See fit.weights().", ConvergenceWarning, stacklevel=3)
        return self

    @property
    def model(self) -> Model:
        return Model._of(self._result.assessment)

    @property
    def status(self) -> str:
        """ "converged", or "not converged: " and the reasons."""
        return self._result.status

    @property
    def converged(self) -> bool:
        return self._result.converged

    @property
    def info(self) -> dict[str, Any]:
        """What summary.json holds: the objective and its components, convergence figures and notices."""
        return deepcopy(self._result.summary)

    @property
    def plot(self) -> Plots:
        return Plots(self._result, lambda: self._status)

    def summary(self) -> pd.DataFrame:
        """The estimated scalars and the last year's state, with 90% intervals."""
        return self._result.headline()

    def timeseries(self) -> pd.DataFrame:
        """Columns year, quantity, mode, median, lower and upper."""
        return self._result.timeseries()

    def fitted(self) -> pd.DataFrame:
        """Each observed value with its prediction and standardised residual, at the mode."""
        return self._result.marked(self._result.table("fitted"))

    def reweight(
        self,
        method: str = "francis",
        *,
        max_weight: float | None = None,
        max_iterations: int = 30,
        tolerance: float = 0.01,
    ) -> "Fit":
        """Tune each fleet's composition weights by "francis" or "mcallister_ianelli", and give the new mode.

        A VPA's indices take "single_index" or "iterative". It refits until no weight would change by more than
        the relative `tolerance`.
        """
        given = {"method": method, "max_weight": max_weight, "max_iterations": max_iterations, "tolerance": tolerance}
        return Fit(reweight(self._result, ReweightingSettings.parse(given, "reweight")))._warned()

    def weights(self) -> pd.DataFrame:
        """The history of reweighting: each fleet's weight and multiplier at each refit."""
        if "reweighting" not in self._result.tree:
            raise InputError("This fit has not been reweighted. Call .reweight() first.")
        return self._result.marked(self._result.table("reweighting"))

    def sample(
        self, seed: int = 0, *, checkpoint: PathText | None = None, progress: bool = True, **sampler: Any
    ) -> "Fit":
        """Sample the posterior by NUTS until it converges or the budget is spent.

        Other keywords replace keys of the model file's `[sampler]`. After an interrupt the same call goes on
        from where it stopped; with a `checkpoint` folder, so does the same call in a new process.
        """
        result = self._result
        if sampler:
            changes = {f"sampler.{key}": value for key, value in sampler.items()}
            result = replace(result, assessment=kinds.revise(result.assessment, changes))
        with progress_bar(progress) as update:
            folder = None if checkpoint is None else Path(checkpoint)
            sampled = sample_posterior(result, checked_seed(seed), update, folder, self._unfinished)
        self._unfinished.clear()
        release_memory()
        return Fit(sampled)._warned()

    def bootstrap(self, replicates: int = 1000, *, seed: int = 0, progress: bool = True) -> "Fit":
        """Intervals for a VPA or a least-squares production model, by resampling each index's residuals."""
        with progress_bar(progress) as update:
            return Fit(bootstrap(self._result, replicates, checked_seed(seed), update))._warned()

    def optima(self) -> pd.DataFrame:
        """Where the searches of a VPA or a production model ended, best first."""
        if "optima" not in self._result.tree:
            raise InputError("This fit comes from a single search. Call .jitter() to try other starts.")
        return self._result.marked(self._result.table("optima"))

    def at_age(self) -> pd.DataFrame:
        """Numbers, F and M by year and age, at the mode."""
        details = self._result.group("mode_details")
        if "numbers" not in details:
            raise InputError("This model has no ages.")
        return self._result.marked(
            details[["numbers", "fishing_mortality", "mortality"]].to_dataframe(["year", "age"]).reset_index()
        )

    def simulate(self, seed: int = 0) -> Model:
        """The same model on data simulated from the mode, with the mode as its `truth` table."""
        self._warned()
        return self.model._simulated(self._result.position, np.random.default_rng(checked_seed(seed)))

    def to_xarray(self) -> xr.DataTree:
        """Everything that fit.nc holds."""
        return store.to_tree(self._result).copy(deep=True)

    def to_arviz(self) -> Any:
        """The draws as the installed ArviZ takes them: an InferenceData before 1.0, and a DataTree since."""
        import arviz

        self._result.need_draws()
        self._warned()
        names = [name for name in _ARVIZ_GROUPS if name in self._result.tree]
        groups = {name: self._result.group(name).copy(deep=True).assign_attrs(status=self.status) for name in names}
        return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)

    def save(self, path: PathText) -> None:
        """Write one netCDF file that `load_fit` opens whole. A file that is there survives a failed write."""
        role = Role.FIT if Path(path).name == store.FILE_NAME else Role.NAMED
        publish_file(Path(path), self._output(role), partial(store.save, self._result))

    def report(self, path: PathText, diagnostics: Iterable[Diagnostic] = ()) -> None:
        """Write the report, as one self-contained HTML file, with a section for each of `diagnostics`."""
        output = report_output(self._result, Path(path))
        check(Path(path).parent, output, [Path(path).name])
        publish_file(Path(path), output, self._page(diagnostics))

    def write(self, folder: PathText) -> None:
        """Write fit.nc, summary.json, timeseries.csv and report.html, as `ica fit` does: all of them, or none."""
        output, reweighted = self._output(Role.FIT), "reweighting" in self._result.tree
        check(Path(folder), output, fit_files(reweighted))
        files: dict[str, Content] = {
            store.FILE_NAME: partial(store.save, self._result),
            "summary.json": store.summary_json(self._result.summary),
            "timeseries.csv": csv_text(self.timeseries()),
            "report.html": self._page(),
        }
        publish(Path(folder), output, files | ({"weights.csv": csv_text(self.weights())} if reweighted else {}))

    def _output(self, role: Role) -> Output:
        return Output(role, basis_of(self._result), sound_posterior=self._result.sampled and self.converged)

    def _page(self, diagnostics: Iterable[Diagnostic] = ()) -> str:
        given = list(diagnostics) if isinstance(diagnostics, Iterable) else [diagnostics]
        if not all(isinstance(diagnostic, Diagnostic) for diagnostic in given):
            raise InputError("diagnostics: give a list of diagnostics, as in [fit.retrospective(), fit.jitter()].")
        return fit_report(self._result, lambda: self._status, [one._shown_with(self._result) for one in given])

    def __repr__(self) -> str:
        verdict = verdict_of(self._result)
        name = self._result.assessment.settings.name + (" (simulated data)" if verdict.simulated else "")
        table = as_text(self.summary().drop(columns="status", errors="ignore"))
        notices = [f"Notice: {notice}" for notice in verdict.notices]
        return "\n".join([name, verdict.headline, *verdict.details, "", table, *([""] if notices else []), *notices])
