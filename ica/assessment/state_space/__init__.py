"""The state-space model: F and numbers at age are latent states, which the fit integrates out."""
