"""Systems and banks: what is fed with samples."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Generic, Protocol, TypeVar

from lzservice.client import answers
from lzservice.client.answers import Alarm, BankEnclosure, Bounds, Enclosure, Json, Prediction
from lzservice.client.connection import Connection, segment

Answer = TypeVar("Answer", Enclosure, BankEnclosure)


class Array(Protocol):
    """A NumPy array, or anything else that turns itself into lists."""

    def tolist(self) -> Any: ...


Vector = float | Sequence[float | None] | Mapping[str, float | None] | Array
Rows = Sequence[Vector | None] | Array


class Stream(Generic[Answer]):
    """What systems and banks have in common."""

    _collection: str

    def __init__(self, connection: Connection, id: str) -> None:
        self.id = id
        self._connection = connection
        self._path = f"/v1/{self._collection}/{segment(id)}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id!r})"

    def _read(self, answer: Json) -> Answer:
        raise NotImplementedError

    def describe(self) -> Json:
        """Return the registration, with the names, the budget and the analysis filled in."""
        description: Json = self._connection.request("GET", self._path)
        return description

    def send(
        self,
        *,
        u: Vector | None = None,
        y: Vector | None = None,
        k: int | None = None,
        time: float | str | datetime | None = None,
    ) -> Answer:
        """Post one sample and return its enclosure. None and NaN are not known.

        Without `k` the client first asks which sample is next, so that a retry is still counted once.
        """
        sample = {"k": self._next_k() if k is None else k, "u": u, "y": y, "time": time}
        answer: Json = self._connection.request("POST", f"{self._path}/measurements", sample)
        _warn([answer])
        return self._read(answer)

    def send_batch(self, samples: Iterable[Json]) -> list[Answer]:
        """Post samples, all or nothing. Each is a mapping with any of `k`, `u`, `y` and `time`."""
        numbered: list[dict[str, Any]] = []
        for sample in samples:
            k = sample.get("k")
            if k is None:
                k = numbered[-1]["k"] + 1 if numbered else self._next_k()
            numbered.append({**sample, "k": k})
        if not numbered:
            return []
        body = {"samples": numbered}
        answer: Json = self._connection.request("POST", f"{self._path}/measurements/batch", body)
        _warn([answer, *answer["enclosures"]])
        return [self._read(one) for one in answer["enclosures"]]

    def supply(self, k: int, y: Vector) -> Answer:
        """Add readings that the recent sample `k` lacked, and return the narrower latest enclosure."""
        return self._read(self._connection.request("POST", f"{self._path}/readings", {"k": k, "y": y}))

    def alarms(self) -> list[Alarm]:
        """Return the alarms that are not yet acknowledged: at most the first 99, and the latest."""
        return [*map(answers.alarm, self._connection.request("GET", f"{self._path}/alarms")["alarms"])]

    def acknowledge(self, k: int) -> Answer:
        """Close the alarms up to sample `k`, and return the enclosure, which shows the next that is open."""
        return self._read(self._connection.request("POST", f"{self._path}/acknowledge", {"k": k}))

    def enclosure(self, *, set: bool = False) -> Answer:
        """Return the latest enclosure, with the set itself if `set` is true."""
        return self._read(self._connection.request("GET", f"{self._path}/enclosure", params={"set": set}))

    def history(
        self, *, start: int | None = None, end: int | None = None, samples: bool = False
    ) -> Iterator[Answer]:
        """Yield the retained enclosures from `start` to `end`, both included; with `samples`, u and y too."""
        return map(self._read, self._past("history", "enclosures", start, to=end, samples=samples or None))

    def events(self, *, start: int | None = None) -> Iterator[Answer]:
        """Yield each enclosure as it comes, from sample `start` or the latest, until the stream is deleted.

        A lost connection is resumed with no sample missed or repeated. Any other change yields one too,
        and so does going stale.
        """
        return map(self._read, self._connection.events(f"{self._path}/events", start))

    def reset(self, *, initial: Any = None) -> Answer:
        """Forget the past. This alone is not sent again after a lost answer: it could forget a new sample."""
        body = {} if initial is None else {"initial": initial}
        return self._read(self._connection.request("POST", f"{self._path}/reset", body, repeatable=False))

    def delete(self) -> None:
        """Remove it, with its history."""
        self._connection.request("DELETE", self._path)

    def _past(self, route: str, field: str, start: int | None, **query: Any) -> Iterator[Json]:
        while True:
            page = self._connection.request("GET", f"{self._path}/{route}", params={"from": start, **query})
            yield from page[field]
            if (start := page["next"]) is None:
                return

    def _next_k(self) -> int:
        k = self.enclosure().k
        return 0 if k is None else k + 1


class System(Stream[Enclosure]):
    """One plant and its observer. Get one from `Client.register` or `Client.system`."""

    _collection = "systems"

    def _read(self, answer: Json) -> Enclosure:
        return answers.enclosure(answer)

    def retune(self, model: Any) -> None:
        """Replace the model by one with the same states, from the next sample on, keeping the set."""
        self._connection.request("PUT", f"{self._path}/model", model)

    def allowed(self, *, start: int | None = None, end: int | None = None) -> Iterator[Bounds]:
        """Yield what the model allowed each output to read, at the retained samples from `start` to `end`."""
        return map(answers.bounds, self._past("allowed", "allowed", start, to=end))

    def bounds(self, directions: Rows) -> Bounds:
        """Return bounds on linear combinations of the states, each a row or a mapping of names to weights."""
        return answers.bounds(self._ask("bounds", {"directions": directions}))

    def contains(self, point: Vector) -> bool:
        """Tell whether the state could be `point`. False is proved."""
        return bool(self._ask("contains", {"point": point})["contains"])

    def forecast(self, inputs: Rows | int, *, directions: Rows | None = None) -> list[Prediction]:
        """Return bounds for the coming samples, under planned inputs or for a number of steps with none."""
        body: dict[str, Any] = {"steps" if isinstance(inputs, int) else "inputs": inputs}
        if directions is not None:
            body["directions"] = directions
        return [answers.prediction(one) for one in self._ask("forecast", body)["forecast"]]

    def _ask(self, question: str, body: Json) -> Any:
        return self._connection.request("POST", f"{self._path}/{question}", body)


class Bank(Stream[BankEnclosure]):
    """One plant and an observer for each of its fault models. Get one from `Client.register_bank`."""

    _collection = "banks"

    def _read(self, answer: Json) -> BankEnclosure:
        return answers.bank_enclosure(answer)


def _warn(parts: Iterable[Json]) -> None:
    """Pass on the first warnings in an answer: a batch with a wrong dt has one at every sample."""
    for warning in next((part["warnings"] for part in parts if part.get("warnings")), ()):
        warnings.warn(warning, stacklevel=3)
