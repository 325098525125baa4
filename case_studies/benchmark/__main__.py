"""Measures memdp-storm against its targets, and prints Markdown. Times are wall times of whole processes."""

import argparse
import os
import platform
import signal
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from case_studies.benchmark import comparison, sections, transition_tables
from case_studies.benchmark.instances import Instance, families, listed
from case_studies.benchmark.report import Bench, row, table

_SECTIONS = {
    "cards": sections.cards,
    "qualitative": sections.qualitative,
    "storm": comparison.storm,
    "scaling": sections.scaling,
    "value": sections.value,
    "crosswind": comparison.crosswind,
    "strategy": sections.strategy,
    "controller": sections.controller,
    "parsing": sections.parsing,
    "tables": transition_tables.loading,
}


def main() -> int:
    """The status is 1 if an answer is wrong or missing. A missed target of time or memory is only reported."""
    parser = _parser()
    options = parser.parse_args()
    outside = {"Outside models": _outside(parser, options)} if options.models else {}
    if not outside and (options.manifest or options.group or options.no_families):
        parser.error("--manifest, --group and --no-families need --models")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the measured process is ended too
    print(f"# Benchmark\n\n{_machine()}")
    with tempfile.TemporaryDirectory() as folder:
        own = {} if options.no_families else {"Generated families": families(Path(folder))}
        bench = Bench(Path(folder), own | outside)
        for name in dict.fromkeys(options.only):
            _SECTIONS[name](bench)
    table("Targets", "Target", "Measured", "Verdict")
    for target in bench.targets:
        row(*target)
    return int(bench.failed)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m case_studies.benchmark", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=_SECTIONS, default=list(_SECTIONS), metavar="SECTION", help=", ".join(_SECTIONS))
    add(
        "--models", type=Path, metavar="FOLDER", help="outside models, for the sections qualitative, storm and strategy"
    )
    add("--manifest", type=Path, metavar="CSV", help="lists them as model,args,property,expected (FOLDER/manifest.csv)")
    add("--group", nargs="+", help="keep the rows with one of these in the column group")
    add("--no-families", action="store_true", help="leave out the generated families")
    return parser


def _outside(parser: argparse.ArgumentParser, options: argparse.Namespace) -> list[Instance]:
    manifest = options.manifest or options.models / "manifest.csv"
    try:
        suite = listed(manifest, options.models, options.group)
    except KeyError as column:
        parser.error(f"{manifest} has no column {column}")
    except (OSError, ValueError) as error:
        parser.error(f"{manifest} can't be read: {error}")
    if not suite or not all(instance.property.startswith("almost_sure") for instance in suite):
        parser.error(f"{manifest} must list some rows, all with almost_sure properties; --group selects rows")
    return suite


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    software = f"Python {platform.python_version()}, stormpy {version('stormpy')}, memdp-storm {version('memdp-storm')}"
    return f"{processor}, {len(os.sched_getaffinity(0))} cores, {gigabytes:.0f} GB; {software}."


if __name__ == "__main__":
    sys.exit(main())
