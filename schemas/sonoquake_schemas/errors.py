"""The one error that users see."""


class InputError(ValueError):
    """Bad input. The message is one sentence that names the file, where there is one, and the cause."""
