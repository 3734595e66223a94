"""How a source fails."""


class SourceError(OSError):
    """A service did not give what was asked. The message names no secret.

    `retry_after` is the seconds for which the service asked to be left alone, if it did.
    """

    def __init__(self, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class RefusedError(SourceError):
    """A failure that trying again will not mend: a token, a name or an address has to change."""
