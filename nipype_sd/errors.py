"""The one exception that means "the input is at fault"."""

__all__ = ["InputError"]


class InputError(ValueError):
    """Bad input. The message names what is wrong and the remedy, and needs no traceback."""
