"""From a fit to advice: reference points, projections, management procedures and their performance."""
