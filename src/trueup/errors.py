"""The error that a user can mend."""


class InputError(ValueError):
    """Bad data or settings. The message names the place, the cause and the remedy."""
