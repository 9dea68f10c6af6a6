"""The types of data that a structured stock is fitted to."""
