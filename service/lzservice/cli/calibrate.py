"""`linezono calibrate`: noise bounds and parameters from a healthy log."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lzservice.cli import arguments
from lzservice.cli.terminal import progress_bar, show

_HELD_OUT = 0.25


class Vary(StrEnum):
    both = "both"
    W = "W"
    V = "V"


def _of_checks(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Checking the result")


def calibrate(
    model: arguments.ModelFile,
    log: arguments.LogFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the fitted model here, as JSON or YAML."),
    ] = None,
    margin: Annotated[
        float, typer.Option(help="A further factor, since the next log may be noisier than this one.")
    ] = 1.5,
    vary: Annotated[Vary, typer.Option(help="The noise sets to scale.", case_sensitive=False)] = Vary.both,
    each: Annotated[bool, typer.Option("--each", help="Give each noise a scale of its own.")] = False,
    fix: Annotated[
        bool, typer.Option("--fix", help="Write each unknown parameter as its best value, not as a range.")
    ] = False,
    reference: Annotated[
        list[str] | None, _of_checks("STATE=HEADING", "A column that measures a hidden state. Repeatable.")
    ] = None,
    accuracy: Annotated[
        list[str] | None,
        _of_checks("STATE=ERROR", "How far off a reference may be; 0 by default. Repeatable."),
    ] = None,
    validate: Annotated[
        Path | None, _of_checks("LOG", "A second healthy log to test on. Exits with 1 if the test fails.")
    ] = None,
    held_out: Annotated[
        float | None,
        _of_checks(
            "PART", f"The log's last part to test on, or 0; without --validate, {_HELD_OUT} by default."
        ),
    ] = None,
    clock: arguments.Clock = None,
    hold: arguments.Hold = None,
    column: arguments.Columns = None,
    constant: arguments.Constants = None,
    missing: arguments.Missing = None,
    good: arguments.Good = None,
    unit: arguments.Units = None,
    time_format: arguments.TimeFormat = None,
    sheet: arguments.Sheet = None,
    encoding: arguments.Encoding = None,
    decimal: arguments.DecimalMark = None,
) -> None:
    """Fit the noise bounds and unknown parameters to a healthy log, and test them on other data."""
    import lzcore
    from lzcore.estimation.calibration import hidden_states
    from lzservice.cli.calibrating import fitted, report
    from lzservice.cli.calibrating.samples import Samples, reference_columns
    from lzservice.cli.plant import Plant
    from lzservice.cli.reading import as_flags
    from lzservice.cli.writing import check_target

    check_target(output, model, log, validate)
    if output and output.suffix.lower() == ".mat":
        raise lzcore.InvalidInput(f"{output}: the model is written as text; end the name in .json or .yaml")
    held_out = (0.0 if validate else _HELD_OUT) if held_out is None else held_out
    if not 0 <= held_out < 1:
        raise lzcore.InvalidInput(f"--held-out is {held_out:g}; give a part of the log, such as 0.25, or 0")
    if validate and validate.resolve() == log.resolve():
        raise lzcore.InvalidInput("--validate names the log that is fitted; give another, or leave it out")
    options = arguments.LogOptions(
        clock, hold, column, constant, missing, good, unit, time_format, sheet, encoding, decimal
    )
    plant = Plant.load(model, **options.registration())
    if each and plant.model.continuous and not plant.tracker.model.continuous:
        raise lzcore.InvalidInput(
            "--each cannot tell the disturbances of continuous matrices apart once they have delays; "
            "write the model as equations, with delay(name, steps)"
        )
    columns = reference_columns(plant, reference or (), accuracy or ())
    data = Samples(log, plant, options, columns, required=True)
    second = Samples(validate, plant, options, columns, required=False) if validate else None

    with progress_bar() as bar:
        bar.add_task("Calibrating", total=None)
        how: dict[str, Any] = {"vary": vary.value, "margin": margin, "each": each, "fix": fix}
        found = lzcore.calibrate(plant.tracker.model, held_out=held_out, **data.arguments | how)
        if (found.scale * margin > 1 or found.parameters) and data.findings.doubts:
            what = "parameters are not fitted" if found.parameters else "noise bounds are not widened"
            raise lzcore.InvalidInput(
                f"the {what} while this is in doubt: {as_flags(data.findings.doubts[0])}"
            )
        test = lzcore.validate(found.model, **second.arguments) if second else None

    changes, states = fitted.changes_of(found, plant, vary.value, margin), plant.model.states
    lines = [*report.of_fit(found, plant.model, model.name, vary.value, each, data)]
    lines += [
        f"With a margin of {margin:g}:",
        *(f"  {at[-1]}: {json.dumps(new)}" for at, new in changes.items()),
    ]
    if found.validation:
        lead = f"Fitted to the first {1 - held_out:.0%} of the log alone, and tested on the rest"
        lines += report.of_test(found.validation, lead, states, columns, data)
    if validate and second and test:
        lines += report.of_test(test, f"Tested on {validate.name}", states, columns, second)
    elif not found.validation:
        lines.append("Not tested on data that it was not fitted to; give --validate LOG.")
    checked = {state for tried in (found.validation, test) if tried for state in tried.references}
    lines += report.of_hidden([state for state in hidden_states(plant.model) if state not in checked])
    show("\n".join(lines))
    if output:
        fitted.write(output, plant, changes)
        show(f"Wrote {output}")
    raise typer.Exit(1 if test and not test.is_passed else 0)
