"""What a calibration found, and how far to trust it, in words."""

import math
from collections.abc import Iterator, Mapping, Sequence

from lzcore import Model
from lzcore.estimation.calibration import Calibration, Validation
from lzcore.forms import count
from lzservice.cli.calibrating.samples import Column, Samples
from lzservice.cli.reading import as_flags


def of_fit(found: Calibration, model: Model, file: str, vary: str, each: bool, log: Samples) -> Iterator[str]:
    """Yield the lines on the scale, the parameters and the sample to blame."""
    names = ", ".join(found.factors) if model.written else "W and V" if vary == "both" else vary
    if each:
        yield f"Scale of each noise that explains the log: {_listed(found.factors, '.4g')}"
    elif model.is_linear:
        yield f"Smallest scale of {names or 'the noise'} that explains the log: {found.scale:g}"
    else:
        yield f"Smallest scale of {names or 'the noise'} that was found to explain the log: {found.scale:g}"
    if not found.is_attained:
        yield (
            "No trajectory was found at this scale, only a replay with no alarm; the plant may need more "
            "noise. Narrower bounds on the parameters, or a narrower domain, help the search."
        )
    elif not model.is_linear and found.critical is not None:
        yield (
            f"{math.floor(100 * found.excluded / found.scale + 1e-6)}% of that is proved too little."
            if found.excluded
            else "The search is local, and nothing smaller was ruled out: less noise may do."
        )
    if found.parameters:
        yield f"Best parameters: {_listed(found.parameters, '.5g')}"
    if found.at_limit:
        yield f"At an end of its range, which may be too narrow: {', '.join(found.at_limit)}"
    suspicions = log.findings.suspicions if found.scale > 1 else []
    if found.scale <= 1:
        verdict = "are wide enough for it"
    else:  # other proportions, or a trajectory that the search missed, may need less
        is_proved = not each and (model.is_linear or found.excluded >= 1)
        verdict = "are too narrow for it" if is_proved else "may be too narrow for it"
    yield f"The bounds in {file} {verdict}{', or else this is the cause:' if suspicions else '.'}"
    yield from (f"  {as_flags(suspicion)}" for suspicion in suspicions)
    if found.critical is not None:
        yield (
            f"The reading on line {log.lines[found.critical]} weighs most; if it is an outlier, empty its "
            "cell and run this again."
        )


def of_test(
    test: Validation, lead: str, states: Sequence[str], columns: Mapping[str, Column], log: Samples
) -> Iterator[str]:
    """Yield the lines on data that the model was not fitted to, which ``lead`` names."""
    alarms = count(len(test.alarms), "false alarm") if test.alarms else "no false alarm"
    where = f", first on line {log.lines[test.alarms[0]]}" if test.alarms else ""
    yield f"{lead}: {alarms} in {count(len(test.samples), 'sample')}{where}."
    yield f"  Median widths: {_listed({state: test.widths[state] for state in states}, '.3g')}"
    for state, compared in test.references.items():
        (heading, accuracy), samples = columns[state], count(compared.samples, "sample")
        if compared.outside:
            yield (
                f"  {heading} is outside the bounds of {state} at {len(compared.outside)} of "
                f"{samples}, first on line {log.lines[compared.outside[0]]}, "
                f"by up to {compared.worst:.3g}."
            )
        else:
            allowing = f", to ±{accuracy:g}" if accuracy else ""
            yield f"  {heading} is inside the bounds of {state} at all {samples}{allowing}."
    if not test.is_passed:
        yield (
            "  The plant does more than the fitted data showed. Calibrate on a log that covers more, raise "
            "--margin, or add what the model lacks."
        )


def of_hidden(states: Sequence[str]) -> Iterator[str]:
    """Yield the warning on states that no sensor reads, and no reference was tested against."""
    if states:
        yield (
            f"Hidden states are unchecked: {', '.join(states)}. Their bounds can be wrong with no alarm; "
            "to check one, measure it in the data that are tested on, and give --reference STATE=HEADING."
        )


def _listed(values: Mapping[str, float], form: str) -> str:
    return ", ".join(
        f"{name} unbounded" if value == math.inf else f"{name} {value:{form}}"
        for name, value in values.items()
    )
