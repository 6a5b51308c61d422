"""The errors that Tickwise raises on purpose. Each has a stable `code`, which the service puts in its answers."""


class TickwiseError(Exception):
    """The base of them all. The message is one line, names the cause, and is fit to show to a user."""

    code = "error"

    def __str__(self) -> str:
        # A message may quote the user, and a lone surrogate cannot be written as UTF-8.
        return super().__str__().encode(errors="backslashreplace").decode()


class InputError(TickwiseError, ValueError):
    """A spec, tick or file is not acceptable. Nothing was changed."""

    code = "invalid_value"


class LateTickError(InputError):
    code = "late_tick"


class FutureTickError(InputError):
    code = "future_tick"


class TooLargeError(InputError):
    code = "too_large"


class AmbiguousFileError(InputError):
    """A file can be read in more than one way. The message names the option that settles it."""

    code = "ambiguous_file"


class ServiceError(TickwiseError):
    """A client's call was refused, or had no answer. `code` is the service's, or `unavailable`."""

    def __init__(self, message: str, code: str = "error") -> None:
        super().__init__(message)
        self.code = code


class FitError(TickwiseError):
    """The offline fit could not produce a population."""

    code = "fit_failed"


class ModelError(TickwiseError):
    """The code of a user's own model raised an error, or gave something that cannot be used."""

    code = "model_failed"


class SnapshotError(TickwiseError):
    """Stored data is damaged, or comes from a newer version."""

    code = "unreadable_data"


class NewerFormatError(SnapshotError):
    pass


def check_format(what: str, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(f"{what} is in format {found}, and this Tickwise reads format {known}; upgrade Tickwise")
