"""`Model`: settings and data, checked against each other and ready to fit."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.analysis.weighting import fit_as_set
from ica.api.density import LogDensity, as_numpyro_model
from ica.api.evaluation import Evaluation
from ica.api.numpyro_model import NamedModel
from ica.api.paths import PathText
from ica.assessment import kinds
from ica.assessment.base import Assessment
from ica.config.document import dotted
from ica.config.functions import Function
from ica.config.gears import KEYS_OF_FORM
from ica.data.folders import create
from ica.errors import DataWarning, InputError, checked_seed, choices, listing
from ica.report.page import Block, Verdict, fragment

if TYPE_CHECKING:
    from ica.api.fit import Fit


def load(
    path: PathText,
    *,
    data: PathText | None = None,
    changes: Mapping[str, Any] | None = None,
    functions: Mapping[str, Any] | None = None,
) -> "Model":
    """Read a model file and its data.

    `data` replaces the file's data folder. `changes` replace its settings, by dotted key. `functions` gives any
    functions of your own that the file names.
    """
    changes = {} if changes is None else _mapping("changes", changes)
    return Model._of(kinds.from_file(Path(path), None if data is None else Path(data), changes, functions))._warned()


def _own(function: Any, name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A function keeps the name that `def` gave it, and otherwise takes `name`."""
    if not callable(function):
        raise InputError(f"Give a function, and not {function!r:.60}.")
    own = getattr(function, "__name__", "")
    return {"function": Function.of(own if own.isidentifier() else name, function), "parameters": parameters}


def _mapping(argument: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{argument}: give a dictionary, not {type(given).__name__}.")
    return given


class Model:
    """A model never changes: the `with_` methods return a new one."""

    def __init__(self, settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        """`settings` is nested as a model file is, and `tables` holds the data by table name."""
        self._assessment = kinds.from_frames(_mapping("settings", settings), _mapping("tables", tables))
        self._warned()

    @classmethod
    def _of(cls, assessment: Assessment) -> Self:
        model = cls.__new__(cls)
        model._assessment = assessment
        return model

    def _warned(self, known: list[str] | None = None) -> Self:
        for notice in self.notices:
            if notice not in (known or ()):
                warnings.warn(notice, DataWarning, stacklevel=3)
        return self

    @property
    def settings(self) -> dict[str, Any]:
        """A copy, with every default filled in."""
        return self._assessment.settings.to_document()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Copies of the data, as long tables."""
        return {name: table.frame() for name, table in self._assessment.tables.items()}

    @property
    def notices(self) -> list[str]:
        """What is assumed, has no effect, is implausible or was left out, and what the model cannot explain."""
        return list(self._assessment.notices)

    @property
    def parameters(self) -> pd.DataFrame:
        """Every scalar: its key in the model file, and its fixed value or prior."""
        rows = [(p.name, p.key, p.estimated, str(p.value)) for p in self._assessment.parameters if not p.hidden]
        return pd.DataFrame(rows, columns=["name", "key", "estimated", "value"]).set_index("name")

    def with_settings(self, changes: Mapping[str, Any]) -> "Model":
        """By dotted key, as in `{"recruitment.steepness": 0.7}`. None removes a key."""
        return self._of(kinds.revise(self._assessment, _mapping("changes", changes)))._warned(self.notices)

    def with_tables(self, **tables: pd.DataFrame | None) -> "Model":
        """None removes a table, and with it the settings of its section."""
        return self._of(kinds.revise(self._assessment, {}, tables))._warned(self.notices)

    def with_sample_sizes(self, table: str, sizes: Mapping[str, pd.Series]) -> "Model":
        """Replace n in "ages" or "lengths". `sizes` holds a series by year for each fleet to change."""
        sampled = {name: frame for name, frame in self.tables.items() if "n" in frame}
        if table not in sampled:
            raise InputError(f'There is no table of compositions called "{table}". {choices(table, sampled)}')
        frame = sampled[table]
        for fleet, by_year in _mapping("sizes", sizes).items():
            years = frame["year"][frame["fleet"] == fleet]
            if years.empty:
                raise InputError(f'The {table} table has no fleet "{fleet}". {choices(fleet, frame["fleet"].unique())}')
            if not isinstance(by_year, pd.Series | Mapping):
                raise InputError(f'sizes: give fleet "{fleet}" a series by year, not {type(by_year).__name__}.')
            given = years.map(dict(by_year))
            if given.isna().any():
                missing = listing(years[given.isna()].unique())
                raise InputError(
                    f'There is no sample size for fleet "{fleet}" in {missing}. Give 0 to leave a year out.'
                )
            if spare := sorted(set(dict(by_year)) - set(years), key=str):
                notice = f'sizes: not used for {listing(spare)}, when fleet "{fleet}" has no sample of {table}.'
                warnings.warn(notice, DataWarning, stacklevel=2)
            frame.loc[years.index, "n"] = given
        return self.with_tables(**{table: frame})

    def with_term(self, name: str, function: Callable[..., Any], /, **parameters: Any) -> "Model":
        """Add `function(stock, **parameters)`, a log density in JAX, to the posterior: a likelihood or a prior.

        `stock` is indexed by labels, as in `stock.ssb[2015]`, `stock.numbers[2010:2015, 3]` and `stock["steepness"]`.
        It also has biomass, recruits, depletion, F, catch, mortality, fishing_mortality and weight. Return one value
        for each observation, so that a peel can leave out the late ones. Each parameter is a number or a prior, and
        is reported as `name_parameter`.
        """
        if not isinstance(name, str):
            raise InputError('Name the term first, as in model.with_term("acoustic", function).')
        return self.with_settings({dotted("terms", name): _own(function, name, parameters)})

    def with_selectivity(self, gear: str, function: Callable[..., Any], /, **parameters: Any) -> "Model":
        """Give a fleet or survey of a catch-at-age model the selectivity `function(ages, **parameters)`, in JAX.

        Each parameter is a number or a prior, and each block of years has its own.
        """
        settings = self._need_catch_at_age()
        sections = {name: section for section in ("fleets", "surveys") for name in settings[section]}
        if gear not in sections:
            raise InputError(f'There is no fleet or survey "{gear}". {choices(gear, sections)}')
        changes = dict.fromkeys(key for keys in KEYS_OF_FORM.values() for key in keys)
        changes |= {"selectivity": "own", "own": _own(function, f"{gear} selectivity", parameters)}
        return self.with_settings({dotted(sections[gear], gear, key): value for key, value in changes.items()})

    def with_recruitment(self, function: Callable[..., Any], /, **parameters: Any) -> "Model":
        """Give a catch-at-age model the mean recruits `function(ssb, B0, R0, **parameters)`, in JAX.

        It takes single numbers, and should give R0 at B0. Each parameter is a number or a prior.
        """
        self._need_catch_at_age()
        own = _own(function, "recruitment", parameters)
        return self.with_settings({"recruitment.curve": "own", "recruitment.own": own, "recruitment.steepness": None})

    def _need_catch_at_age(self) -> dict[str, Any]:
        if (settings := self.settings)["kind"] != "catch_at_age":
            raise InputError(f'Only the catch-at-age kind takes a curve of your own, and this is "{settings["kind"]}".')
        return settings

    def fit(self) -> "Fit":
        """Find the posterior mode and its standard errors, after any reweighting that the settings ask for."""
        from ica.api.fit import Fit

        return Fit(fit_as_set(self._assessment))._warned()

    def evaluate(self) -> Evaluation:
        """The objective and the stock at the starting values, with no search. It is marked as no fit."""
        return Evaluation(self._assessment)

    def simulate(self, seed: int = 0) -> "Model":
        """The same model on data simulated from a draw of the priors, with that draw as its `truth` table."""
        rng = np.random.default_rng(checked_seed(seed))
        return self._simulated(self._assessment.draw_from_prior(rng), rng)

    def _simulated(self, position: NDArray, rng: np.random.Generator) -> "Model":
        return self._of(kinds.simulated(self._assessment, position, rng))

    def log_density(self) -> LogDensity:
        """The log posterior as a plain JAX function."""
        return LogDensity(self._assessment.for_sampling(), self._assessment.target.coordinates.start)

    def numpyro_model(self) -> Callable[[], None]:
        """The posterior as a NumPyro model with one vector site. `to_numpyro` has named sites."""
        return as_numpyro_model(self.log_density())

    def to_numpyro(self) -> Callable[..., Any]:
        """The same posterior as a NumPyro model, with a site for each parameter, series of states and data set.

        Call it with `observed=False` to draw the data, as `Predictive` should. It returns the view of the stock that
        `with_term` describes, so that a larger model can build on it.
        """
        return NamedModel(self._assessment)

    def write(self, folder: PathText) -> Path:
        """Write `model.toml` and its tables to a new or empty folder, and return the model file's path."""
        return create(Path(folder), partial(kinds.write, self._assessment))

    def __repr__(self) -> str:
        assessment = self._assessment
        simulated = " (simulated data)" if assessment.settings.data.simulated else ""
        lines = [f"{assessment.settings.name}{simulated}", f"  {assessment.describe()}"]
        lines.append(f"  {int(assessment.target.coordinates.free.sum())} parameters to estimate")
        lines += [f"  {name}: {count} observations, {years}" for name, count, years in self._observations().to_numpy()]
        return "\n".join(lines)

    def _observations(self) -> pd.DataFrame:
        rows = [
            (group if group == data.name else f"{data.name} {group}", years.size, f"{years.min()}-{years.max()}")
            for data in self._assessment.data_sets
            for group, years in data.rows[data.used].groupby("group", sort=False)["year"]
        ]
        return pd.DataFrame(rows, columns=["data", "observations", "years"])

    def _repr_html_(self) -> str:
        assessment, settings = self._assessment, self._assessment.settings
        count = f"{int(assessment.target.coordinates.free.sum())} parameters to estimate."
        verdict = Verdict(True, assessment.describe() + ".", [count], self.notices, settings.data.simulated)
        priors = self.parameters.query("estimated")[["key", "value"]].rename(columns={"value": "prior"})
        return fragment(
            settings.name, verdict, [Block("The data.", self._observations()), Block("The estimated scalars.", priors)]
        )
