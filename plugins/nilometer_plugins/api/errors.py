"""The one error and the one warning that users see."""


class NilometerError(ValueError):
    """A fault in the usage, configuration or input. Its text says what, where, and the mend."""


class NilometerWarning(UserWarning):
    """Something doubtful that did not stop the work. Its text says what, and the mend."""
