"""The exceptions and the warning that users may catch."""


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work."""


class SpatialWarning(UserWarning):
    """The result stands, but needs care. The same text is in its ``notes``."""
