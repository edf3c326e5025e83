"""Why the service refuses a request. Invalid content is `lzcore.InvalidInput`."""


class ServiceError(Exception):
    """A refusal that the user can act on.

    Parameters
    ----------
    detail : str
        The cause and the remedy.
    **extra
        Further members of the problem document, such as ``expected_k``.
    """

    def __init__(self, detail: str, **extra: object) -> None:
        super().__init__(detail)
        self.detail = detail
        self.extra = extra


class NotFound(ServiceError):
    """Nothing has this id."""


class Conflict(ServiceError):
    """The request contradicts what is stored."""


class Busy(ServiceError):
    """The caller has reached a quota, or is sending faster than one stream can take."""


class Unavailable(ServiceError):
    """The store, or this process, cannot serve for now."""


class Overtime(ServiceError):
    """A computation has used all the processor time that one request may."""


class Abandoned(ServiceError):
    """The client has left, so nobody waits for the answer."""

    def __init__(self) -> None:
        super().__init__("The connection closed before the answer was ready; nothing has changed")
