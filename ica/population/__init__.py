"""The arithmetic of an age-structured stock, as pure JAX functions."""

from ica.runtime import prepare_jax

prepare_jax()
