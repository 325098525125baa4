"""Names that other tools and file systems accept."""

import re
import unicodedata
from collections.abc import Iterable

from memdp_storm.language.printers.portable import fresh_name

_LONGEST_FILE_NAME = 100  # well below the usual limit of 255 bytes, with room for a suffix
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # which Windows reserves


def identifiers(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A distinct PRISM identifier for each name: the name itself wherever it is one."""
    used, result = set(taken), {}
    for name in sorted(dict.fromkeys(names), key=lambda name: _identifier(name) != name):
        result[name] = fresh_name(_identifier(name), used)
        used.add(result[name])
    return result


def file_names(environments: Iterable[str]) -> list[str]:
    """A name without a suffix for each environment. They differ even where case doesn't count."""
    used: set[str] = set()
    result = []
    for number, environment in enumerate(environments):
        name = re.sub(r"[^\w=,.+-]", "_", _in_ascii(environment))[:_LONGEST_FILE_NAME]
        if not name or name[0] in ".-" or _DEVICE.match(name):
            name = f"_{name}"
        while name.casefold() in used:
            name += f"_{number}"
        used.add(name.casefold())
        result.append(name)
    return result


def _identifier(name: str) -> str:
    word = re.sub(r"\W", "_", _in_ascii(name))
    return word if word.isidentifier() else f"_{word}"


def _in_ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
