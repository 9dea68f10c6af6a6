"""The kinds of model, which join a population to its data; and their results."""
