"""The measured tables: kept in a file between runs, and set in Markdown."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from case_studies.tables import table_head, table_row
from memdp_storm.support.output_files import write_atomically

BEGIN, END = "<!-- The benchmark writes from here. -->", "<!-- The benchmark writes up to here. -->"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


@dataclass
class Table:
    """Its rows are printed as they arrive."""

    section: str
    title: str
    caption: str
    columns: Sequence[str]
    machine: str
    scale: float  # of the time limits; anything but 1 is a trial run
    rows: list[str] = field(default_factory=list)
    targets: list[str] = field(default_factory=list)  # those on the table as a whole, in words
    right: list[bool] = field(default_factory=list)  # for each answer
    met: list[bool] = field(default_factory=list)  # for each target, of a row or of the whole
    seconds: float = 0

    def row(self, *cells: object, met: bool | None = None) -> None:
        self.rows.append(table_row(cells))
        self.met += [] if met is None else [met]
        print(self.rows[-1], flush=True)

    def target(self, wording: str, measured: str, met: bool) -> None:
        """A target on the table as a whole, which is missed if any of its answers so far is wrong or missing."""
        if not all(self.right):
            met, measured = False, f"{measured}, but not all answers right"
        self.targets.append(f"- {wording}: **{verdict(met)}**, with {measured}.")
        self.met.append(met)

    def head(self) -> str:
        trial = "" if self.scale == 1 else f" **A trial run, with {self.scale:g} times the time limits.**"
        return f"## {self.title}\n\n{self.caption}{trial}\n\n{table_head(self.columns)}"

    def markdown(self) -> str:
        return "\n".join([self.head(), *self.rows, "", *self.targets]).rstrip()


class Report:
    """The tables in `folder`. A new table replaces the one with its title, and the others stay."""

    def __init__(self, folder: Path, sections: Sequence[str]) -> None:
        self._folder, self._sections = folder, sections
        file = folder / "tables.json"
        stored = json.loads(file.read_text(encoding="utf-8")) if file.exists() else []
        self._tables = {fields["title"]: Table(**fields) for fields in stored if fields["section"] in sections}

    @property
    def tables(self) -> list[Table]:
        return sorted(self._tables.values(), key=lambda table: self._sections.index(table.section))

    def add(self, table: Table) -> None:
        self._tables[table.title] = table
        self._folder.mkdir(parents=True, exist_ok=True)
        write_atomically(self._folder / "tables.json", json.dumps(list(map(asdict, self.tables)), indent=1))
        write_atomically(self._folder / "report.md", self.markdown() + "\n")

    def summary(self) -> str:
        machines = " ".join(dict.fromkeys(table.machine for table in self.tables))
        rows = [
            table_row([each.title, f"`{each.section}`", _tally(each.right), _tally(each.met), f"{each.seconds:.0f}"])
            for each in self.tables
        ]
        head = table_head(["Table", "Section", "Answers right", "Targets met", "Measuring it, s"])
        return "\n".join(["## Summary", "", machines, "", head, *rows])

    def markdown(self) -> str:
        return "\n\n".join([self.summary(), *(table.markdown() for table in self.tables)])

    def publish(self, page: Path) -> None:
        """Replaces what stands between the page's two marks."""
        if not self.tables:
            raise ValueError(f"{self._folder} holds no results")
        if trials := [table.section for table in self.tables if table.scale != 1]:
            raise ValueError(f"the section {trials[0]} had a trial run only; run it without --scale")
        before, begin, rest = page.read_text(encoding="utf-8").partition(BEGIN)
        _, end, after = rest.partition(END)
        if not (begin and end):
            raise ValueError(f"{page} needs the lines {BEGIN} and {END}")
        write_atomically(page, f"{before}{BEGIN}\n\n{self.markdown()}\n\n{END}{after}")


def _tally(verdicts: list[bool]) -> str:
    return f"{sum(verdicts)} of {len(verdicts)}" if verdicts else ""
