"""`linezono design`: a separating input, designed here or by a running service."""

from __future__ import annotations

import signal
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lzservice.cli import arguments
from lzservice.cli.terminal import connected, progress_bar, tell

if TYPE_CHECKING:
    from lzservice.client import Design
    from lzservice.schemas.afd import JobRequest

_SOURCES = {
    "milp": ", chosen by the OR-Tools MILP",
    "incumbent": ", kept from the incumbent",
    "local_search": ", chosen by the local search",
}


def design(
    job: Annotated[Path, typer.Argument(metavar="JOB", help="A job: JSON, YAML or .mat.")],
    output: arguments.Table = None,
    plot: arguments.Picture = None,
    url: arguments.Url = None,
    key: arguments.Key = None,
) -> None:
    """Design an input that tells fault models apart, and write it as CSV. Exits with 1 if none is found."""
    from lzservice.cli.reading import about, load_document
    from lzservice.cli.writing import check_target, open_table, picture_path
    from lzservice.schemas.afd import JobRequest

    check_target(output, job)
    picture = picture_path(plot, job, "input", output)
    document = load_document(job, JobRequest.model_fields)
    with about(job), progress_bar() as bar:
        request = JobRequest.parse(document)
        task = bar.add_task("Designing", total=None)
        bar.console.show_cursor()  # Ctrl-C leaves no chance to do so

        def show(progress: Any) -> None:
            facts = {"horizon": progress.horizon, "cost": progress.cost, "bound": progress.lower_bound}
            known = ", ".join(f"{name} {value:.5g}" for name, value in facts.items() if value is not None)
            bar.update(task, description=f"Designing: {known}")

        result, names = _here(request, show) if url is None else _in_service(request, show, url, key)

    tell(_summary(result))
    if result.inputs is None:
        raise typer.Exit(1)
    with open_table(output) as table:
        table.write(["k", *names])
        for k, row in enumerate(result.inputs, result.k or 0):
            table.write([k, *row])
    if picture:
        _draw(result, names, picture)


def _here(request: JobRequest, show: Callable[[Any], None]) -> tuple[Design, Sequence[str]]:
    from lzservice.client import answers
    from lzservice.jobs.solve import solve

    # Nothing is written yet, so let Ctrl-C end the process without waiting for the search's last step.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        result = solve(request, show)
    finally:
        signal.signal(signal.SIGINT, handler)
    return answers.design(result.model_dump(mode="json")), _input_names(request)


def _in_service(
    request: JobRequest, show: Callable[[Any], None], url: str, key: str | None
) -> tuple[Design, Sequence[str]]:
    with connected(url, key) as client:
        job = client.submit(**request.to_dict())
        tell(f"Submitted; watch it at {url.rstrip('/')}/#jobs/{job.id}")
        try:
            result = job.wait(progress=show)
        except KeyboardInterrupt:
            job.cancel()
            raise
        return result, client.bank(request.bank).describe()["inputs"] if request.bank else _input_names(
            request
        )


def _input_names(request: JobRequest) -> Sequence[str]:
    return next(iter((request.models or {}).values())).build().inputs


def _summary(result: Design) -> str:
    lines = [f"{result.outcome}: {result.message}"]
    if result.cost is not None:
        bound = "" if result.lower_bound is None else f", proved lower bound {result.lower_bound:.6g}"
        source = _SOURCES.get(result.chosen_by or "", "")
        lines.append(f"Horizon {result.horizon}, cost {result.cost:.6g}{bound}{source}. Margins:")
    pairs = {f"{a} | {b}": margin for (a, b), margin in result.margins.items()}
    width = max(map(len, pairs), default=0)
    lines += [f"  {pair:<{width}}  {margin:.4g}" for pair, margin in pairs.items()]
    return "\n".join(lines)


def _draw(result: Design, names: Sequence[str], path: Path) -> None:
    from matplotlib.ticker import MaxNLocator

    from lzservice.cli.writing import open_picture

    rows, first = result.inputs or (), result.k or 0
    with open_picture(path) as figure:
        figure.set_size_inches(8, 1 + 1.6 * len(names))
        axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for ax, name, values in zip(axes, names, zip(*rows, strict=True), strict=True):
            ax.stairs(values, range(first, first + len(rows) + 1), baseline=None, linewidth=2)
            ax.set_ylabel(name, parse_math=False)
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
            ax.grid(alpha=0.25)
        axes[0].set_title(f"Separating input: cost {result.cost:.5g} ({result.outcome})")
        axes[-1].set_xlabel("sample k")
