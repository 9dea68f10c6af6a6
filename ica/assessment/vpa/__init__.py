"""Virtual population analysis, untuned or tuned to indices."""
