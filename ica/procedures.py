"""The ways to set catch or fishing mortality in a projection."""

from ica.management.data import Data
from ica.management.executable import Executable
from ica.management.procedures import Catches, ConstantCatch, ConstantF, CpueSlope, HarvestRule, Jax, Python, ZeroCatch

__all__ = [
    "Catches",
    "ConstantCatch",
    "ConstantF",
    "CpueSlope",
    "Data",
    "Executable",
    "HarvestRule",
    "Jax",
    "Python",
    "ZeroCatch",
]
