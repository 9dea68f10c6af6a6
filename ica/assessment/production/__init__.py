"""The Schaefer production model, with observation error."""
