"""Effective sample sizes and weights for composition data, from tables alone. `Fit.reweight` iterates them."""

from ica.analysis.sample_size import effective_sample_size, initial_weights, sampling_ratios, scaled_sample_sizes
from ica.analysis.weighting import francis, mcallister_ianelli

__all__ = [
    "effective_sample_size",
    "francis",
    "initial_weights",
    "mcallister_ianelli",
    "sampling_ratios",
    "scaled_sample_sizes",
]
