"""Runs the case studies, compares with the expected results, and writes a table and a picture for each."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from case_studies.findings import Finding
from case_studies.pictures import save_controller, save_picture
from case_studies.studies import Study, all_studies
from case_studies.tables import assignments, table_head, table_row


def main(arguments: Sequence[str] | None = None) -> int:
    studies = all_studies()
    parser = argparse.ArgumentParser(prog="python -m case_studies.reproduce", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"some of {', '.join(studies)} (default: all)")
    parser.add_argument("--output", type=Path, default=Path("results"), help="the folder to write (default: results)")
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(studies):
        parser.error(f"there is no study {min(unknown)}; choose from {', '.join(studies)}")
    differences = sum(reproduce(studies[name], options.output / name) for name in options.names or studies)
    print(f"\nResults that differ from those expected: {differences}. Tables and pictures are in {options.output}.")
    return 1 if differences else 0


def reproduce(study: Study, folder: Path) -> int:
    """The number of results that differ. The picture is drawn only if none does."""
    print(f"\n{study.title}", flush=True)
    findings = []
    for check in study.checks:
        start = time.monotonic()
        findings.append(finding := study.run(check))
        verdict = f"DIFFERS: {finding.difference()}" if finding.difference() else "ok"
        print(
            f"{time.monotonic() - start:6.1f} s  {_subject(finding)}  {check.property}: {finding}  {verdict}",
            flush=True,
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.md").write_text(_report(study, findings), encoding="utf-8")
    for picture in ("picture.png", "controller.png"):
        (folder / picture).unlink(missing_ok=True)
    differences = sum(bool(finding.difference()) for finding in findings)
    if not differences:
        save_picture(study, findings, folder / "picture.png")
        save_controller(study, findings, folder / "controller.png")
    return differences


def _subject(finding: Finding) -> str:
    check = finding.check
    planned = check.planned_for and f"planned for {assignments(check.planned_for)}"
    parts = [check.model, assignments(check.constants), assignments(check.environments), planned, check.measure]
    parts += [f"prior {check.prior}"] * bool(check.prior) + [f"{check.max_nodes} nodes"] * bool(check.max_nodes)
    return " ".join(part for part in parts if part)


def _report(study: Study, findings: Sequence[Finding]) -> str:
    rows = [
        table_row(
            [
                _subject(each),
                f"`{study.property(each.check.property)}`",
                each,
                str(each.check.expected).lower(),
                each.check.source,
                each.difference() or "ok",
            ]
        )
        for each in findings
    ]
    head = table_head(["Model", "Property", "Found", "Expected", "Source", "Verdict"])
    sources = [f"- **{name}**: {text}" for name, text in study.sources.items()]
    return "\n".join([f"# {study.title}", "", head, *rows, "", *sources, ""])


if __name__ == "__main__":
    sys.exit(main())
