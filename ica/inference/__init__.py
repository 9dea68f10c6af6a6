"""Parameters, the mode, the metric, NUTS and convergence. Nothing here knows about fish."""

from ica.runtime import use_float64

use_float64()
