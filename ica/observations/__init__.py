"""One module for each type of data: its table, its settings, and how it is predicted, scored and simulated."""
