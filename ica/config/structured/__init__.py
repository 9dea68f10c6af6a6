"""Settings for a stock with sexes, seasons, areas and growth."""
