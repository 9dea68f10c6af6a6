"""The model of a stock with sexes, seasons, areas, estimated growth and discards."""
