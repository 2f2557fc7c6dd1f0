"""The errors and warnings that users are meant to read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class Error(Exception):
    """An error whose message says it all, so that it is shown without a traceback."""

    status = 1


class InputError(Error, ValueError):
    """The problem, a file or an option is wrong."""

    status = 2


class RunError(Error, RuntimeError):
    """A run with valid input could not go on."""


class LimitError(Error):
    """A run has ended, and stored its results, but is not proven to stay within its limits."""

    status = 3


class SetupError(Error, ImportError):
    """The installation cannot run the package."""


class StoppedError(Error):
    """A signal stopped the run, after a checkpoint."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.status = 128 + signal


class ProblemWarning(UserWarning):
    """The run goes on, but its result may not be what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, ProblemWarning, stacklevel=2)


@contextmanager
def naming(culprit: object) -> Iterator[None]:
    """Puts what is at fault, such as a file or "load 2", before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{culprit}: {error}") from None
