"""Writing files so that a failure leaves neither half of one nor a temporary one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from memdp_storm.support.errors import InputError, LimitError, Place
from memdp_storm.support.interrupts import cleanup_before_termination

_PROBE = bytes(1 << 16)  # more than a file's last block can have spare


@cleanup_before_termination()
def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Afterwards `path` holds either all of `content` or what it held before. It keeps its permissions."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{os.urandom(6).hex()}.part"
    try:
        if _is_stream(Path(path)):
            with open(path, "ab") as stream:
                stream.write(data)
            return
        try:
            with draft.open("xb") as file:
                with suppress(OSError):  # the file is new, or its file system has no permissions
                    shutil.copymode(target, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"can't write the file: {error.strerror}", Place(os.fspath(path))) from None


def _is_stream(path: Path) -> bool:
    """A pipe or a device can't be replaced, and the file behind /dev/stdout has other writers."""
    return path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A temporary folder, which is removed even at SIGTERM.

    Storm reports a full disk as it does a bad model. So if the block fails, and the disk is full, that is the error.
    """
    with cleanup_before_termination():
        try:
            folder = Path(parent or tempfile.gettempdir(), f"memdp-storm-{os.urandom(8).hex()}")
        except FileNotFoundError:
            raise _no_room("no folder for them is writable") from None
        try:
            folder.mkdir(mode=0o700)
            yield folder
        except Exception as failure:
            if not isinstance(failure, LimitError) and (obstacle := _obstacle_to_writing(folder)):
                raise _no_room(obstacle) from None
            raise
        finally:
            try:
                shutil.rmtree(folder, ignore_errors=True)
            finally:  # a signal may have cut that short
                shutil.rmtree(folder, ignore_errors=True)


def keep_scratch_in(folder: Path) -> None:
    """From now on all temporary files of this process go there."""
    tempfile.tempdir = str(folder)


def _obstacle_to_writing(folder: Path) -> str | None:
    """Why the files in the folder can't grow, or a new one be made, if that is so."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        for path in [*filter(Path.is_file, folder.iterdir()), folder / "probe"]:
            with path.open("ab") as file:
                file.write(_PROBE)
    except OSError as error:
        return f"{error.strerror}, in {tempfile.gettempdir()}"
    return None


def _no_room(obstacle: str) -> LimitError:
    notes = ["make room, or name another folder in the environment variable TMPDIR"]
    return LimitError(f"can't write temporary files: {obstacle}", notes=notes)
