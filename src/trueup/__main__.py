"""`python -m trueup`, for when the `trueup` command is not on the path."""

from trueup.cli import main

main()
