"""The calibrated model, in the form of the user's file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lzcore import InvalidInput, LineZonotope
from lzcore.estimation.calibration import Calibration, scale_noise
from lzservice.cli.plant import Plant
from lzservice.cli.reading import SYSTEM_FIELDS, about
from lzservice.cli.terminal import warn
from lzservice.files import editing, read_document, write_document
from lzservice.files.documents import YAML_SUFFIXES

Changes = dict[tuple[str, ...], Any]
"""New values, by their path within the model."""


def changes_of(found: Calibration, plant: Plant, vary: str, margin: float) -> Changes:
    """Return what differs from the file's model, which lacks the states that were added for its delays."""
    if (form := found.model.written) is not None:
        return {("parameters", name): form["parameters"][name] for name in found.parameters} | {
            ("noise", name): form["noise"][name] for name in found.factors
        }
    names = ("W", "V") if vary == "both" else (vary,)
    if len(set(found.factors.values())) > 1:
        fitted = scale_noise(plant.model, {name: factor * margin for name, factor in found.factors.items()})
    else:
        fitted = scale_noise(plant.model, found.scale * margin, vary)  # type: ignore[arg-type]
    scaled = {"W": (fitted.continuous or fitted).W, "V": fitted.V}
    return {(name,): _as_form(scaled[name], plant.written["model"][name]) for name in names}


def write(path: Path, plant: Plant, changes: Changes) -> None:
    """Write the registration with these changes. From YAML to YAML, the rest of the text stays."""
    document = {**plant.written, "model": _changed(plant.written["model"], changes)}
    is_yaml = all(each.suffix.lower() in YAML_SUFFIXES for each in (path, plant.path))
    data = _edited(plant, changes, document) if is_yaml and plant.path.is_file() else None
    with about(path):
        path.write_bytes(data or write_document(document, path.name).encode())


def _edited(plant: Plant, changes: Changes, document: dict[str, Any]) -> bytes | None:
    """Return the model's file with the changes made in place, if that reads back as the document."""
    with about(plant.path):
        source = plant.path.read_bytes()
    rest = plant.written.keys() - {"model"}
    try:
        data = editing.edit_model(source, changes, rest)
        read = read_document(data, plant.path.name, fields=SYSTEM_FIELDS, warnings=[])
        if Plant(plant.path, read, {}).written == Plant(plant.path, document, {}).written:
            return data
        why = "other values depend on those that change"
    except InvalidInput as error:
        why = str(error)
    warn(f"{plant.path}: its comments are not kept, since it cannot be edited in place: {why}")
    return None


def _changed(model: Mapping[str, Any], changes: Changes) -> dict[str, Any]:
    model = dict(model)
    for (field, *names), value in changes.items():
        model[field] = {**model[field], names[0]: value} if names else value
    return model


def _as_form(scaled: LineZonotope, original: dict[str, Any]) -> dict[str, Any]:
    """Write a set in the form that the user chose, if that was a box."""
    if not original.keys() & {"radius", "lower"}:
        return {name: part for name, part in scaled.to_dict().items() if any(row != [] for row in part)}
    radius = abs(scaled.G).sum(axis=1)
    if "radius" in original:
        # Twelve digits drop the noise of the multiplication, and calibrate leaves more room than that.
        return original | {"radius": [float(f"{value:.12g}") for value in radius]}
    lines = [row.any() for row in scaled.M]
    corners = {"lower": scaled.c - radius, "upper": scaled.c + radius}
    return {
        side: [None if line else value for line, value in zip(lines, corner.tolist(), strict=True)]
        for side, corner in corners.items()
    }
