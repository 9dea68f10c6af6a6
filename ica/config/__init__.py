"""Model files: frozen settings and priors that reject unknown keys."""
