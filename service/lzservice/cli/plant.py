"""The plant in a model file, as the commands use it."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lzcore import InvalidInput, Model
from lzcore.estimation.structure import index_and_poles
from lzservice.cli.reading import SYSTEM_FIELDS, about, as_system, load_document
from lzservice.files import delays
from lzservice.schemas.streams import SystemDocument
from lzservice.streams.system import SystemTracker
from lzservice.streams.vectors import resolve


class Plant:
    """A model file's system, checked as the service checks a registration.

    Parameters
    ----------
    path : Path
    document : mapping
        What the file holds.
    options : mapping
        Fields of the registration that the command line sets; None leaves the file's.

    Attributes
    ----------
    written : dict
        The registration as the file gives it.
    model : Model
        The model without its delays.
    tracker : SystemTracker
        The system to run, whose model has a further state for each step of delay.
    kind_is_assumed : bool
        Whether the model is discrete only because the file does not say.
    """

    def __init__(self, path: Path, document: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        self.path, self._document, self._options = path, document, options
        is_nested = isinstance(document.get("model"), dict)
        fields = dict(document["model"] if is_nested else document)
        delayed_by = {name: fields.pop(name) for name in delays.FIELDS if name in fields}
        self.kind_is_assumed = not says_its_kind(fields)
        with about(path):
            if delayed_by and "equations" in fields:
                raise InvalidInput(f"{next(iter(delayed_by))} is for matrices; write delay(name, steps)")
            system = as_system({**document, "model": fields} if is_nested else fields)
            self.written = system.to_dict()
            self.written["model"] |= delayed_by | {
                name: fields[name] for name in {"continuous"} & set(fields)
            }
            system = system.model_copy(
                update={name: each for name, each in options.items() if each is not None}
            )
            self.tracker = SystemTracker(system)
            self.model = self.tracker.model
            if delayed_by and (delayed := delays.with_delays(self.model, delayed_by)) is not self.model:
                self.tracker = SystemTracker(_with_added_states(system, self.model, delayed))
            self.tracker.start()

    @classmethod
    def load(cls, path: Path, **options: Any) -> "Plant":
        """Read a model file."""
        return cls(path, load_document(path, SYSTEM_FIELDS), options)

    def changed(self, **options: Any) -> "Plant":
        """Return this plant with other fields of its registration."""
        return Plant(self.path, self._document, {**self._options, **options})

    @cached_property
    def kind_doubt(self) -> str | None:
        """The doubt about a model that was taken as discrete, if its A is like a continuous plant's."""
        if not self.kind_is_assumed or not _looks_continuous(self.model):
            return None
        return (
            f"{self.path.name} was taken as discrete, since it gives neither continuous nor Ts, but it has "
            "no pole to the right of 0, like a plant in continuous time. If it is one, add continuous: true "
            "(in MATLAB, Ts = 0); if not, continuous: false"
        )


def says_its_kind(fields: Mapping[str, Any]) -> bool:
    """Tell whether a model's fields say if it is continuous or discrete."""
    return bool(fields.keys() & {"continuous", "origin", "equations"})


def _looks_continuous(model: Model) -> bool:
    """A sampled plant's slow poles lie near 1, and a stable continuous plant has none to the right of 0.

    An unstable continuous plant is not recognised, so a kind that is assumed is always mentioned at an alarm.
    """
    weights = np.diag(model.E)
    if weights.all() and np.count_nonzero(model.E) == len(weights) and (np.diag(model.A) / weights).sum() > 0:
        return False  # this is the sum of the poles, which spares finding them
    found = index_and_poles(model) if model.A.any() else None
    if found is None or found[0] > 1 or not len(poles := found[1]):
        return False
    return bool(poles.real.max() <= 1e-6 * np.abs(poles).max())


def _with_added_states(system: SystemDocument, model: Model, delayed: Model) -> SystemDocument:
    """Return a registration for a model with more states, of which its initial set and limits say nothing."""
    fields = system.to_dict() | {"model": delayed.to_dict()}
    if system.initial:
        initial = system.initial.build(model.n_states, "initial")
        fields["initial"] = delays.widened(initial, delayed.n_states - model.n_states).to_dict()
    for name, limit in fields.get("limits", {}).items():
        weights = resolve(limit["direction"], model.states, f"limits.{name}.direction", absent=0.0)
        limit["direction"] = dict(zip(model.states, weights.tolist(), strict=True))
    return SystemDocument.parse(fields)
