"""The integrated statistical catch-at-age model."""
