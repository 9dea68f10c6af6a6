"""Turning raw data into a model's inputs."""

from ica.preparation.cpue import standardise_cpue
from ica.preparation.eggs import egg_production_ssb
from ica.preparation.life_history import Gompertz, VonBertalanffy, pauly_mortality, slice_ages

__all__ = ["Gompertz", "VonBertalanffy", "egg_production_ssb", "pauly_mortality", "slice_ages", "standardise_cpue"]
