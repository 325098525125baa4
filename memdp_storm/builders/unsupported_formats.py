"""Formats of neighbouring tools that are refused by name, each with the way out."""

import re
from pathlib import Path

from memdp_storm.support.errors import Place, UnsupportedError

_AS_DRN = "convert it to DRN, with state valuations and choice labels: Storm writes that with --exportbuild FILE.drn"
_CASSANDRA = "Cassandra's .pomdp format", "write it as POMDPX, which can say that a variable is fully observable"
_REFUSALS = {
    (".tra", ".lab", ".sta", ".srew", ".trew", ".rew", ".chl"): ("PRISM's explicit format ({})", _AS_DRN),
    (".umb",): ("the binary format UMB ({})", _AS_DRN),
    (".gz", ".xz", ".bz2", ".zst", ".zip", ".tar", ".tgz", ".7z"): (
        "a compressed or packed file ({})",
        "unpack it first",
    ),
    (".xlsx", ".xls", ".ods"): ("a workbook ({})", "save its sheet of transitions as CSV"),
    (".drdd",): ("Storm's format for decision diagrams ({})", _AS_DRN),
}
_CASSANDRA_PREAMBLE = re.compile(
    r"^[ \t]*(?:discount[ \t]*:[ \t]*[0-9.]|values[ \t]*:[ \t]*(?:reward|cost))", re.MULTILINE
)


def refuse_by_suffix(file: str) -> None:
    suffix = Path(file).suffix.lower()
    for suffixes, (format, way_out) in _REFUSALS.items():
        if suffix in suffixes:
            raise UnsupportedError(f"{format.format(suffix)} is not supported", Place(file), [way_out])


def refuse_by_content(text: str, file: str) -> None:
    """Files in PRISM's language are called `.pomdp` too, so the suffix doesn't tell."""
    if "endmodule" not in text and _CASSANDRA_PREAMBLE.search(text):
        format, way_out = _CASSANDRA
        raise UnsupportedError(f"{format} is not supported", Place(file), [way_out])
