"""Show a user's mistake in the UI as its message, and not as a fault in the code."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from trueup.errors import InputError


class Refusal(InputError, dg.Failure):
    """An `InputError` that Dagster reports by its description."""

    def __init__(self, message: str):
        dg.Failure.__init__(self, message, {"message": message}, allow_retries=False)


@contextmanager
def refusals() -> Iterator[None]:
    """Raise any `InputError` afresh, without the frames that led to it."""
    try:
        yield
    except InputError as error:
        raise Refusal(str(error)) from None
