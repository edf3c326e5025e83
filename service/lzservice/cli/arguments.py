"""The arguments and options that the commands on files share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
UNNAMED = "*"
_LOG = "Reading the log"
_SERVICE = "Using a running service"


class Decimal(StrEnum):
    point = "."
    comma = ","


class ClockKind(StrEnum):
    k = "k"
    time = "time"


class LogOptions(NamedTuple):
    """How to read a log, as the command line says it."""

    clock: ClockKind | None
    hold: list[str] | None
    column: list[str] | None
    constant: list[str] | None
    missing: list[str] | None
    good: list[str] | None
    unit: list[str] | None
    time_format: str | None
    sheet: str | None
    encoding: str | None
    decimal: Decimal | None

    def registration(self) -> dict[str, Any]:
        """Return the fields of a registration that these options set. `--hold ''` holds nothing."""
        hold = None if self.hold is None else [name for name in dict.fromkeys(self.hold) if name]
        return {"clock": self.clock and self.clock.value, "hold": hold}


def _of_log(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=_LOG)


ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model, or a whole registration: JSON, YAML or .mat.")
]
LogFile = Annotated[
    Path, typer.Argument(metavar="LOG", help="CSV (- is standard input), .xlsx, .parquet, .mat, .lvm or .gz.")
]
Clock = Annotated[
    ClockKind | None,
    _of_log("--clock", "k|time", "With time, advance the model by the true interval between the stamps."),
]
Hold = Annotated[
    list[str] | None, _of_log("--hold", "NAME", "An input that is recorded only when it changes. Repeatable.")
]
Columns = Annotated[
    list[str] | None,
    _of_log(
        "--column", "NAME=HEADING", "The heading for an input, an output, time, k, tag or value. Repeatable."
    ),
]
Constants = Annotated[
    list[str] | None,
    _of_log("--constant", "NAME=VALUE", "A fixed value for an input; NaN is not known. Repeatable."),
]
Missing = Annotated[
    list[str] | None,
    _of_log("--missing", "VALUE", "A number or a word that stands for no reading. Repeatable."),
]
Good = Annotated[
    list[str] | None, _of_log("--good", "FLAG", "A quality flag that marks a good reading. Repeatable.")
]
Units = Annotated[
    list[str] | None,
    _of_log("--unit", "NAME=UNIT", "The log's unit for a signal or for time, to convert from. Repeatable."),
]
TimeFormat = Annotated[
    str | None, _of_log("--time-format", "FORMAT", "How the stamps are written, such as '%d/%m/%Y %H:%M:%S'.")
]
Sheet = Annotated[str | None, _of_log("--sheet", "NAME", "The workbook's sheet.")]
Encoding = Annotated[str | None, _of_log("--encoding", "NAME", "The log's code page, such as cp1250.")]
DecimalMark = Annotated[
    Decimal | None, _of_log("--decimal", ".|,", "The decimal mark, if the log leaves it in doubt.")
]
FaultySensors = Annotated[
    int | None, typer.Option(metavar="Q", min=0, help="The bounds must hold though any Q sensors fail.")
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
