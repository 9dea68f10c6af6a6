"""SAM: Lowestoft files and model.cfg, translated into a state-space model."""
