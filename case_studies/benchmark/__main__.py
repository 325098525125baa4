"""Measures memdp-storm against its targets, and prints Markdown. docs/benchmarks.md has the method."""

import argparse
import compileall
import os
import signal
import sys
import tempfile
from pathlib import Path

from case_studies.benchmark.bench import Bench
from case_studies.benchmark.instances import HERE, Suite, generated_suite, listed, public_suite
from case_studies.benchmark.measurement import PROJECT
from case_studies.benchmark.report import Report
from case_studies.benchmark.sections import families, growth, qualitative, sarsop, storm, values
from memdp_storm import InputError

_SECTIONS = {
    "value": values.value,
    "rewards": values.rewards,
    "criteria": values.criteria,
    "many": values.many,
    "applied": values.applied,
    "sarsop": sarsop.sarsop,
    "paynt": families.paynt,
    "learning": families.learning,
    "qualitative": qualitative.qualitative,
    "storm": storm.storm,
    "strategy": qualitative.strategy,
    "puzzles": qualitative.puzzles,
    "cards": qualitative.cards,
    "scaling": growth.scaling,
    "members": growth.members,
    "horizon": storm.horizon,
    "crosswind": storm.crosswind,
    "controller": qualitative.controller,
    "parsing": growth.parsing,
    "tables": growth.tables,
    "strategy-files": growth.strategy_files,
}
_EXTERNAL = ("applied", "sarsop", "paynt", "learning", "puzzles")  # the groups of external.csv
_PAGE = PROJECT / "docs" / "benchmarks.md"


def main(arguments: list[str] | None = None) -> int:
    """The status is 1 if an answer is wrong or missing. A missed target of time or memory is only reported."""
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        report = Report(options.results, list(_SECTIONS))
    except (OSError, ValueError, TypeError, KeyError) as error:
        parser.error(f"the results in {options.results} can't be read: {error}")
    if options.publish:
        try:
            report.publish(_PAGE)
        except (OSError, ValueError, InputError) as error:
            parser.error(str(error))
        print(f"Wrote {len(report.tables)} tables to {_PAGE}.")
        return 0
    sections, suites = _chosen_sections(parser, options), _outside_suites(parser, options)
    compileall.compile_dir(PROJECT / "memdp_storm", quiet=2)  # as in an installed package, no run pays for compiling
    with tempfile.TemporaryDirectory() as folder:
        suites += [] if options.no_families else [generated_suite(Path(folder))]
        tools = {"sarsop": options.sarsop, "paynt": options.paynt, "peers": options.peers}
        bench = Bench(Path(folder), report, suites, options.external or Path(), scale=options.scale, **tools)
        for bench.section in sections:
            _SECTIONS[bench.section](bench)
    print(f"\n{report.summary()}\n\nAll tables are in {options.results / 'report.md'}.")
    return int(bench.failed)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m case_studies.benchmark", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=_SECTIONS, metavar="SECTION", help=", ".join(_SECTIONS))
    add("--skip", nargs="+", choices=_SECTIONS, default=[], metavar="SECTION", help="leave these out")
    add("--external", type=Path, metavar="FOLDER", help="holds the folders of published models")
    add("--sarsop", type=_program, metavar="PROGRAM", help="SARSOP's pomdpsol")
    add("--paynt", type=_program, metavar="PROGRAM", help="the command paynt of PAYNT 0.5")
    add("--peers", type=int, choices=range(1, 9), default=1, metavar="N", help="runs of other tools at once (1)")
    add("--scale", type=_positive, default=1, metavar="FACTOR", help="multiplies all time limits, for a trial run")
    add("--results", type=Path, default=Path("results/benchmark"), metavar="FOLDER", help="(results/benchmark)")
    add("--publish", action="store_true", help="measure nothing, and write the results into docs/benchmarks.md")
    add("--models", type=Path, metavar="FOLDER", help="your models, for the sections qualitative, storm and strategy")
    add("--manifest", type=Path, metavar="CSV", help="lists them as model,args,property,expected (FOLDER/manifest.csv)")
    add("--group", nargs="+", help="keep the rows with one of these in the column group")
    add("--no-families", action="store_true", help="leave the generated families out of those three sections")
    return parser


def _program(path: str) -> Path:
    if not (os.path.isfile(path) and os.access(path, os.X_OK)):
        raise argparse.ArgumentTypeError(f"{path} is not a program")
    return Path(path).absolute()


def _positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def _chosen_sections(parser: argparse.ArgumentParser, options: argparse.Namespace) -> list[str]:
    """A section that lacks an input is left out, unless it was asked for by name."""
    sections = []
    for section in dict.fromkeys(options.only or _SECTIONS):
        if section in options.skip:
            continue
        if not (lack := _lack(section, options)):
            sections.append(section)
        elif options.only:
            parser.error(f"the section {section} needs {lack}")
        else:
            print(f"The section {section} is left out: it needs {lack}.")
    return sections


def _lack(section: str, options: argparse.Namespace) -> str:
    if section not in _EXTERNAL:
        return ""
    if not options.external:
        return "--external"
    if section == "sarsop" and not options.sarsop:
        return "--sarsop"
    models = (instance.model for instance in listed(HERE / "external.csv", options.external, [section]))
    return next((str(model) for model in models if not model.exists()), "")


def _outside_suites(parser: argparse.ArgumentParser, options: argparse.Namespace) -> list[Suite]:
    suites = []
    if options.external and not options.external.is_dir():
        parser.error(f"{options.external} is not a folder")
    if options.external and (folder := options.external / "memdp-benchmark").is_dir():
        suites.append(public_suite(folder))
    if options.models:
        suites.append(_users_suite(parser, options))
    elif options.manifest or options.group:
        parser.error("--manifest and --group need --models")
    if options.no_families and not suites:
        parser.error("--no-families needs --models, or the public suite in --external")
    return suites


def _users_suite(parser: argparse.ArgumentParser, options: argparse.Namespace) -> Suite:
    manifest = options.manifest or options.models / "manifest.csv"
    try:
        instances = listed(manifest, options.models, options.group)
    except KeyError as column:
        parser.error(f"{manifest} has no column {column}")
    except (OSError, ValueError) as error:
        parser.error(f"{manifest} can't be read: {error}")
    if not instances or not all(instance.property.startswith("almost_sure") for instance in instances):
        parser.error(f"{manifest} must list some rows, all with almost_sure properties; --group selects rows")
    return Suite("Outside models", instances)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the measured process is ended too
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("\nInterrupted. The complete tables are kept.", file=sys.stderr)
        sys.exit(130)
