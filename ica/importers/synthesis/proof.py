"""How near a translated model comes to the source's own results, at the source's own parameters."""

import jax
import numpy as np
from scipy.special import gammaln

from ica.assessment.base import SOURCE_RESULTS, Evaluation
from ica.assessment.structured.model import Structured
from ica.importers.synthesis.model import Translation
from ica.observations.structured.compositions import SexedCompositions

_SAME_BIOMASS = 1e-3
_SAME_OBJECTIVE = 0.5


def composition_constant(translation: Translation, data: object) -> float:
    """What older versions add to the Dirichlet-multinomial."""
    version = translation.run.version
    if not isinstance(data, SexedCompositions) or data.likelihood.dispersion is None or version is None:
        return 0.0
    shares = jax.device_get(data.likelihood)
    emphasis = shares.emphasis * (shares.dispersion.column >= 0)
    if version < (3, 30, 17):
        return float(emphasis @ (shares.log_ways - shares.n * shares.entropy))
    twice = (data.rows["sex"] == "both").to_numpy() * (version < (3, 30, 20))
    return float(-emphasis @ (twice * gammaln(shares.n + 1)))


def objective_as_the_source(translation: Translation, model: Structured, evaluation: Evaluation) -> float:
    constants = (composition_constant(translation, data) for data in model.data_sets)
    return float(evaluation.total()) + translation.constant + sum(constants)


def proof(translation: Translation, model: Structured) -> tuple[list[str], list[str]]:
    """What the comparison found, and the findings that make this another model than the source's."""
    if (par := translation.run.par) is None:
        return ["There is no .par file, so the starting values are the control file's, and nothing is compared."], []
    evaluation, found = model.evaluate(model.target.coordinates.start), dict[str, bool]()
    if SOURCE_RESULTS.name in model.tables:
        theirs = (
            model.tables[SOURCE_RESULTS.name].rows.query("quantity == 'ssb' and value > 0").set_index("year")["value"]
        )
        if len(
            gaps := (evaluation.quantities["ssb"][theirs.index.astype(int) - model.years[0]] / theirs - 1)
            .abs()
            .fillna(np.inf)
        ):
            gap = f"{100 * gaps.max():.2g}% (in {gaps.idxmax():.0f})"
            found[f"At the values in {par.name}, the largest gap from the source's spawning biomass is {gap}."] = (
                gaps.max() <= _SAME_BIOMASS
            )
    if par.objective is not None and not translation.run.has_other_constants:
        ours = objective_as_the_source(translation, model, evaluation)
        compared = f"the objective is {ours:.3f} with the source's constants, and the source's is {par.objective:.3f}"
        found[f"At the values in {par.name}, {compared}."] = abs(ours - par.objective) <= _SAME_OBJECTIVE
    return [text for text, agrees in found.items() if agrees], [text for text, agrees in found.items() if not agrees]
