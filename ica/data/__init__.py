"""Labelled, validated, frozen inputs, with one reader for each format."""
