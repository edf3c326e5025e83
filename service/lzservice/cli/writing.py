"""The files that a command writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from lzcore import InvalidInput
from lzservice.cli.arguments import PICTURE_SUFFIXES, UNNAMED
from lzservice.cli.reading import about
from lzservice.cli.terminal import standard_output, tell
from lzservice.files import TableWriter

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_target(path: Path | None, *sources: Path | None) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace one of `sources`."""
    if path is None:
        return
    with about(path):
        for source in filter(None, sources):
            if path.resolve() == source.resolve() or (
                path.exists() and source.exists() and path.samefile(source)
            ):
                raise InvalidInput("this command also uses the file for something else; choose another name")
        if path.is_dir() or not path.parent.is_dir():
            raise InvalidInput("this is a folder, or lies in one that does not exist; name a file")


def picture_path(plot: Path | None, named_after: Path, ending: str, *others: Path | None) -> Path | None:
    """Return where `--plot` draws, having checked that it can."""
    if plot is None:
        return None
    if find_spec("matplotlib") is None:
        raise InvalidInput("--plot needs matplotlib; install it with: pip install matplotlib")
    if str(plot) == UNNAMED:
        plot = Path(f"{named_after.stem.lstrip('-') or 'stdin'}-{ending}.png")
    if plot.suffix.lower() not in PICTURE_SUFFIXES:
        raise InvalidInput(f"{plot}: the name of a plot must end in {', '.join(PICTURE_SUFFIXES)}")
    check_target(plot, named_after, *others)
    return plot


@contextmanager
def open_table(path: Path | None) -> Iterator[TableWriter]:
    """Write CSV to a file, or to standard output."""
    if path is None:
        yield TableWriter(standard_output())
        return
    try:
        with path.open("w", encoding="utf-8", newline="") as stream:
            yield TableWriter(stream)
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror}") from None


@contextmanager
def open_picture(path: Path) -> Iterator["Figure"]:
    """Give an empty figure, which needs no screen, and save it at the end of the block."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    yield figure
    with about(path):
        figure.savefig(path, dpi=130)
    tell(f"Drew {path}")
