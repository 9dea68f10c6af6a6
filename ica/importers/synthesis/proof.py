"""How near a translated model comes to the source's own results, at the source's own parameters."""

import jax
from scipy.special import gammaln

from ica.assessment.evaluation import Evaluation
from ica.assessment.structured.model import Structured
from ica.importers.results import SAME_OBJECTIVE, by_agreement, gap_in_biomass
from ica.importers.synthesis.model import Translation
from ica.observations.structured.compositions import SexedCompositions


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
    evaluation = model.evaluate(model.target.coordinates.start)
    found = gap_in_biomass(model, evaluation, par.name)
    if par.objective is not None and not translation.run.has_other_constants:
        ours = objective_as_the_source(translation, model, evaluation)
        compared = f"the objective is {ours:.3f} with the source's constants, and the source's is {par.objective:.3f}"
        found[f"At the values in {par.name}, {compared}."] = abs(ours - par.objective) <= SAME_OBJECTIVE
    return by_agreement(found)
