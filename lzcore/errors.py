"""The exceptions that lzcore raises.

::

    LzError
    ├── InvalidInput       (also a ValueError)
    │   └── OutOfOrder
    ├── EmptySet
    └── NumericalOverflow  (also an ArithmeticError)
"""


class LzError(Exception):
    """Base of every exception that lzcore raises on purpose."""


class InvalidInput(LzError, ValueError):
    """An argument is malformed. The message starts with the field's name."""


class OutOfOrder(InvalidInput):
    """A sample, a late reading or an acknowledgement is at odds with those that came before."""


class EmptySet(LzError):
    """Bounds were asked of a set that is proved empty."""


class NumericalOverflow(LzError, ArithmeticError):
    """A magnitude passed 1e150. The state that was passed in is still good."""
