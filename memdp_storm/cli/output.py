"""What a run prints: answers on standard output, as text or as one JSON object, and all else on standard error."""

import io
import json
import os
import sys
import time
import warnings
from contextlib import ExitStack, suppress
from enum import IntEnum
from typing import Any, Self

from memdp_storm.api.reports.report import error_facts, for_json
from memdp_storm.support.errors import InputError, LimitError, MemdpError, MemdpWarning
from memdp_storm.support.text import printable, printable_lines

_QUIET_SECONDS = 0.7  # quicker work shows no progress
_REFRESH_SECONDS = 0.1
_ERASE = "\r\x1b[K"


class Status(IntEnum):
    ANSWERED = 0
    INTERNAL = 1
    BAD_INPUT = 2
    LIMIT = 3
    INTERRUPTED = 130

    @staticmethod
    def of(error: MemdpError) -> "Status":
        if isinstance(error, LimitError):
            return Status.LIMIT
        return Status.BAD_INPUT if isinstance(error, InputError) else Status.INTERNAL


class Output:
    """Text is printed at once. `document` is filled as the work goes on, and printed at the end, whatever happens."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.document: dict[str, Any] = {}
        self.status = Status.ANSWERED
        self._warnings: list[str] = []
        self._shows_progress = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._next_progress = time.monotonic() + _QUIET_SECONDS
        self._progress_stands = False
        self._changes = ExitStack()

    def __enter__(self) -> Self:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        self._changes.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")  # those of libraries mean nothing to a user
        warnings.simplefilter("always", MemdpWarning)
        warnings.showwarning = self._warn
        if self.as_json:
            self._divert_native_output()
        return self

    def __exit__(self, *_: object) -> None:
        self._erase_progress()
        self._changes.close()
        if self.as_json:
            _print(json.dumps(for_json(self.document) | ({"warnings": self._warnings} if self._warnings else {})))

    def show(self, report: object, /, **facts: Any) -> None:
        """Say one thing: as the text of `report`, or as `facts` in the JSON object."""
        self.document |= facts
        if not self.as_json:
            self._erase_progress()
            _print(printable_lines(str(report)))

    def end_with(self, status: Status) -> None:
        self.status = max(self.status, status)

    def fail(self, status: Status, error: MemdpError) -> None:
        self.end_with(status)
        self.document["error"] = {"kind": status.name.lower(), **error_facts(error)}
        self.remark(error.message if status is Status.INTERRUPTED else str(error))

    def remark(self, text: str) -> None:
        self._erase_progress()
        self._to_standard_error(printable_lines(text) + "\n")

    def progress(self, line: str) -> None:
        if self._shows_progress and time.monotonic() >= self._next_progress:
            self._next_progress, self._progress_stands = time.monotonic() + _REFRESH_SECONDS, True
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            self._to_standard_error(_ERASE + printable(line)[: width - 1])

    def _erase_progress(self) -> None:
        if self._progress_stands:
            self._progress_stands = False
            self._to_standard_error(_ERASE)

    def _warn(self, message: Warning | str, *_: object, **__: object) -> None:
        if (text := str(message)) not in self._warnings:
            self._warnings.append(text)
            self.remark(f"warning: {text}")

    def _to_standard_error(self, text: str) -> None:
        if sys.stderr is not None:
            with suppress(OSError):
                print(text, end="", file=sys.stderr, flush=True)

    def _divert_native_output(self) -> None:
        """Storm logs to standard output, where it would spoil the JSON."""
        with suppress(OSError):
            original = os.dup(1)
            self._changes.callback(os.close, original)
            self._changes.callback(os.dup2, original, 1)
            os.dup2(2, 1)


def _print(text: str) -> None:
    """A closed pipe stays a BrokenPipeError, since it is no fault."""
    try:
        print(text, flush=True)
    except OSError as error:
        with open(os.devnull, "w") as nowhere:  # or Python would try again, and complain, as it exits
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"can't write the output: {error.strerror}") from None
