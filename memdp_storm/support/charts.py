"""What all charts share. Matplotlib loads slowly, so it is imported where a chart is begun."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.output_files import write_atomically
from memdp_storm.support.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")


def chart_format(path: str) -> str:
    if (suffix := Path(path).suffix[1:].lower()) not in _FORMATS:
        raise InputError("the name of a plot must end in .png, .svg or .pdf", Place(path))
    return suffix


def caption(text: str, width: int = 50) -> str:
    """Users' text, cut to `width`, and not read as a formula between dollar signs."""
    line = " ".join(printable(text).split())
    return (line if len(line) <= width else f"{line[: width - 1]}…").replace("$", r"\$")


def save_chart(figure: "Figure", path: str) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=chart_format(path), dpi=130)
    write_atomically(path, picture.getvalue())
