"""Refusing a file that can't be written before the long work, and not after it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from memdp_storm.support.charts import chart_format
from memdp_storm.support.errors import InputError, Place


def check_writable(path: str, inputs: Iterable[str | None] = ()) -> None:
    """Raises unless a file can be put at `path` without harm to one of the `inputs`."""
    if obstacle := _obstacle(path, inputs):
        raise InputError(f"can't write the file: {obstacle}", Place(path or "''"))


def check_table_and_chart(table: str | None, chart: str | None, inputs: Sequence[str | None]) -> None:
    if table is not None:
        check_writable(table, inputs)
    if chart is not None:
        chart_format(chart)
        check_writable(chart, [*inputs, table])


def _obstacle(path: str, inputs: Iterable[str | None]) -> str | None:
    target = Path(os.path.realpath(path))
    if os.path.isdir(target) or path.endswith(os.sep):
        return "it is a folder"
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device
        return None if os.access(path, os.W_OK) else "permission denied"
    if any(each and os.path.realpath(each) == str(target) for each in inputs):
        return "this run uses it for something else"
    if not os.path.isdir(target.parent):
        return f"there is no folder {Path(path).parent}"
    trial = target.parent / f".{os.urandom(6).hex()}.part"  # permissions alone don't tell, on a read-only mount
    try:
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        return str(error.strerror)
    return None
