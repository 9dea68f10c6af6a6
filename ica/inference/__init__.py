"""Parameters, the mode, the metric, NUTS and convergence. Nothing here knows about fish."""

from ica.runtime import prepare_jax

prepare_jax()
