"""What the user should know about a log."""


class Findings:
    """Remarks of three weights. Each is kept once, however often the log is passed over.

    Attributes
    ----------
    warnings : list of str
        What was left out, filled in or taken for granted, and all the doubts.
    doubts : list of str
        Where the log's time or units disagree with the model. While one stands, an alarm proves nothing.
    suspicions : list of str
        What is worth a look only if there is an alarm.
    """

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.doubts: list[str] = []
        self.suspicions: list[str] = []

    def warn(self, text: str) -> None:
        _add(self.warnings, text)

    def doubt(self, text: str) -> None:
        _add(self.warnings, text)
        _add(self.doubts, text)

    def suspect(self, text: str) -> None:
        _add(self.suspicions, text)


class Tally:
    """How often something was met, and the words for the first time. It is true once it has been met."""

    def __init__(self) -> None:
        self.count, self.first = 0, ""

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, text: str) -> None:
        self.count, self.first = self.count + 1, self.first or text

    def words(self, plural: str) -> str:
        """Return the first case, and how many there are if it is not alone."""
        return self.first + (f" (the first of {self.count:,} {plural})" if self.count > 1 else "")


def _add(remarks: list[str], text: str) -> None:
    if text not in remarks:
        remarks.append(text)
