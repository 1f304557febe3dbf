"""The errors that a user can put right, and that therefore need no traceback."""

__all__ = ["InputError", "MissingTableError", "ResourceError"]


class InputError(ValueError):
    """A file or setting is at fault.

    The message names what is wrong and the remedy. Where several problems were found at once,
    it has one line for each.
    """


class MissingTableError(InputError):
    """An output folder does not have the table that was asked for."""


class ResourceError(InputError):
    """The machine could not do the work, as when a disk is full or a worker or job is killed.

    The input is not at fault, so no subject is skipped for it, and the same call may succeed
    later. It is an `InputError` only so that code that catches those catches this too.
    """
