"""The arithmetic of an age-structured stock, as pure JAX functions."""

from ica.runtime import use_float64

use_float64()
