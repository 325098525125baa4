"""Writing files so that a failure never leaves half of one."""

import os
from pathlib import Path

from memdp_storm.support.errors import InputError, Place


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Afterwards `path` holds either all of `content` or what it held before."""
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
