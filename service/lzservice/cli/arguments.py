"""The arguments and options that the commands on files share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
UNNAMED = "*"
_LOG = "Reading the log"
_SERVICE = "Using a running service"


class Decimal(StrEnum):
    point = "."
    comma = ","


ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model, or a whole registration: JSON, YAML or .mat.")
]
LogFile = Annotated[Path, typer.Argument(metavar="LOG", help="A CSV log with a header; - is standard input.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADING",
        help="The log's heading for an input, an output, time or k. Repeatable.",
        rich_help_panel=_LOG,
    ),
]
Constants = Annotated[
    list[str] | None,
    typer.Option(
        "--constant",
        metavar="NAME=VALUE",
        help="A fixed value for an input that the log lacks; NaN is not known. Repeatable.",
        rich_help_panel=_LOG,
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The log's code page, such as cp1250.", rich_help_panel=_LOG),
]
DecimalMark = Annotated[
    Decimal | None,
    typer.Option(help="The decimal mark, if the log leaves it in doubt.", rich_help_panel=_LOG),
]
Table = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the CSV here, not to standard output."),
]
Picture = Annotated[
    Path | None,
    typer.Option(
        metavar="[FILE]", help="Draw a .png, .svg or .pdf; with no name, one named after the input."
    ),
]
Url = Annotated[
    str | None, typer.Option(help="Its address, such as http://127.0.0.1:8000.", rich_help_panel=_SERVICE)
]
Key = Annotated[
    str | None,
    typer.Option(envvar="LINEZONO_KEY", help="A write key, if it has keys.", rich_help_panel=_SERVICE),
]
SystemId = Annotated[
    str | None,
    typer.Option("--id", help="The system's id; the log's name by default.", rich_help_panel=_SERVICE),
]
Append = Annotated[
    bool,
    typer.Option(
        "--append", help="Go on after the system's latest sample, not from 0.", rich_help_panel=_SERVICE
    ),
]


class PlotCommand(TyperCommand):
    """A command whose `--plot` may stand with or without a file name, which Typer cannot declare."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        following = [*args[1:], ""]
        args = [
            f"--plot={UNNAMED}" if arg == "--plot" and not after.lower().endswith(PICTURE_SUFFIXES) else arg
            for arg, after in zip(args, following, strict=False)
        ]
        return super().parse_args(ctx, args)
