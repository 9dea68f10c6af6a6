"""Stock Synthesis 3.30: its files are read first, and then translated into a structured model."""
