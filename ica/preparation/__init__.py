"""Methods that come before a model: they make its tables from raw data."""
