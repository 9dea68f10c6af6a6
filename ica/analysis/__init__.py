"""What scientists ask of a fit: are the data weighted fairly, can it be trusted, and what would change it."""
