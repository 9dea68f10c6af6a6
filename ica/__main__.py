"""`python -m ica`, for where the `ica` command is not on the path."""

from ica.cli import main

main()
