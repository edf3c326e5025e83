"""`linezono check`: what a model alone says about the estimate."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lzservice.cli import arguments
from lzservice.cli.terminal import show, warn

if TYPE_CHECKING:
    from lzcore import Model

_DISTURBANCES = {
    "held": 'held: w is assumed constant between samples. If it is not, give "disturbance": "varying"',
    "varying": "varying: w may be any signal within W",
}


def check(
    model: arguments.ModelFile,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the report as a registration returns it.")
    ] = False,
    faulty_sensors: arguments.FaultySensors = None,
) -> None:
    """Report a model's regularity, index and stability, a step's time, and which states will be bounded."""
    from lzservice.cli import timing
    from lzservice.cli.plant import Plant, says_its_kind
    from lzservice.cli.reading import SYSTEM_FIELDS, about, load_document
    from lzservice.schemas.models import build_models
    from lzservice.schemas.streams import BankDocument
    from lzservice.streams.system import report

    document = load_document(model, (*SYSTEM_FIELDS, "models"))
    several = "models" in document
    if several:  # a bank or a job
        with about(model):
            models = build_models(BankDocument.parse({"models": document["models"]}).models)
        kinds = {
            name: _kind(each, not says_its_kind(document["models"][name])) for name, each in models.items()
        }
    else:
        plant = Plant(model, document, {"faulty_sensors": faulty_sensors})
        models, faulty_sensors = {model.name: plant.tracker.model}, plant.tracker.document.faulty_sensors
        kinds = {model.name: _kind(plant.model, plant.kind_is_assumed)}
        if added := plant.tracker.model.states[plant.model.n_states :]:
            kinds[model.name]["Delays"] = f"used, by the added states {', '.join(added)}"
        if plant.kind_doubt:
            warn(plant.kind_doubt)
    with about(model):
        reports = {name: report(each, faulty_sensors or 0) for name, each in models.items()}
        times = {
            name: timing.of_model(each) if several else timing.of_system(plant.tracker)
            for name, each in models.items()
            if not as_json or each.dt is not None
        }
    if slow := timing.too_slow(times.values(), next(iter(models.values())).dt):
        warn(slow)
    if as_json:
        show(json.dumps(reports if several else reports[model.name], indent=2, ensure_ascii=False))
        return
    has_initial = document.get("initial") is not None
    texts = (
        _words(name, each, kinds[name], reports[name], timing.words(times[name]), has_initial)
        + _under_faults(reports[name], faulty_sensors)
        for name, each in models.items()
    )
    show("\n\n".join(texts))


def _kind(model: Model, is_assumed: bool) -> dict[str, str]:
    plant = model.lifting or model.continuous
    if plant and plant.disturbance:
        facts = {"Time": "continuous, sampled", "Disturbance": _DISTURBANCES[plant.disturbance]}
    else:
        facts = {"Time": "discrete" + " (assumed: the file does not say continuous: true)" * is_assumed}
    if model.written is not None:
        facts["Equations"] = "linear" if model.is_linear else "nonlinear, so no input can be designed"
    return facts | ({"Unknown": ", ".join(model.parameters)} if model.parameters else {})


def _under_faults(report: Mapping[str, Any], faulty_sensors: int | None) -> str:
    if not faulty_sensors:
        return ""
    start = (
        "\nIf any one sensor fails:" if faulty_sensors == 1 else f"\nIf any {faulty_sensors} sensors fail:"
    )
    lines = (
        f"\n  the others cannot bound {state} without {' and '.join(sensors)}; add a sensor that sees it"
        for state, sensors in report["unbounded_without"].items()
    )
    return start + ("".join(lines) or " the others bound the same states.")


def _words(
    name: str,
    model: Model,
    kind: Mapping[str, str],
    report: Mapping[str, Any],
    step_time: str,
    has_initial: bool,
) -> str:
    from lzcore.forms import count

    def named(names: tuple[str, ...]) -> str:
        return ", ".join(names) or "none"

    facts = {
        "Inputs": named(model.inputs),
        "Outputs": named(model.outputs),
        "Sample time": "not given, so time stamps are only checked for even spacing"
        if model.dt is None
        else f"{model.dt:g} s",
        **kind,
    }
    if report["regular"] is not None:
        facts["Regular"] = "yes" if report["regular"] else "no: the equations do not determine the next state"
    if report["index"] is not None:
        kinds = {0: "no static equations", 1: "static equations"}
        facts["Index"] = (
            f"{report['index']} ({kinds.get(report['index'], 'static equations and hidden ones')})"
        )
    if report["stable"] is not None:
        facts["Stable"] = (
            f"{'yes' if report['stable'] else 'no'} (spectral radius {report['spectral_radius']:.6g})"
        )
    facts["Step time"] = step_time
    lines = [f"{name}: {count(model.n_states, 'state')}", *(f"  {k:<12} {v}" for k, v in facts.items())]

    width = max(12, *map(len, model.states))
    lines.append("With no initial set:")
    for state, samples in report["bounded_after"].items():
        when = "never bounded" if samples is None else f"bounded after {count(samples, 'sample')}"
        lines.append(f"  {state:<{width}} {when}")
    if needed := report.get("needs_domain"):
        lines.append(
            f"A domain is needed for {', '.join(needed)}: a nonlinear term is bounded only when its "
            'arguments are. Give "domain"; a generous one is enough.'
        )
    elif needed := report["needs_initial_bound"]:
        remedy = (
            "The file gives one; an alarm's restart forgets it."
            if has_initial
            else 'Give "initial", or add a sensor.'
        )
        lines.append(f"An initial bound is needed for {', '.join(needed)}. {remedy}")
    else:
        lines.append("No state needs an initial bound.")
    return "\n".join(lines)
