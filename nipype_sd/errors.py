"""The errors that a user can put right, and that therefore need no traceback."""

__all__ = ["InputError", "MissingTableError", "ResourceError"]


class InputError(ValueError):
    """A file or setting is at fault.

    The message names what is wrong and the remedy. Where several problems were found at once,
    it has one line for each.
    """


class MissingTableError(InputError):
    """An output folder does not have the table that was asked for."""


class OutdatedResultsError(InputError):
    """An output folder has the results that were asked for, but they are all out of date."""


class ResourceError(InputError):
    """The machine could not do the work, as when a disk is full or a worker or job is killed.

    The input is not at fault, so no subject is skipped for it, and the same call may succeed
    later. It is an `InputError` only so that code that catches those catches this too.
    """


class DefectError(ValueError):
    """A file's content has a defect whose remedy is known where it is found, but not its name.

    `io.problems.as_input_error` adds the name, and gives this remedy in place of its general one.
    The `cause` is a clause such as "it has 1 hole", and the `remedy` is whole sentences.
    """

    def __init__(self, cause: str, remedy: str) -> None:
        """Keep the cause and the remedy apart, so that a caller can offer another remedy."""
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        """Return the cause and then the remedy."""
        return f"{self.cause}. {self.remedy}"
