"""ASAP 3 assessments, as catch-at-age models."""
