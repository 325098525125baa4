"""What the benchmark asks: generated families, and the rows of a manifest."""

import csv
import math
import shlex
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from case_studies.cards.decks import deck
from case_studies.quantified_formulas.study import random_formula

HERE = Path(__file__).parent
TEST_MODELS = HERE.parents[1] / "tests" / "models"
WIN = 'almost_sure [F "win"]'
GIGABYTE = 1024


@dataclass(frozen=True)
class Instance:
    """A question, its known answer, and what it may cost."""

    name: str
    model: Path
    arguments: tuple[str, ...]
    property: str  # empty for the model's own
    expected: bool | str | None  # a verdict, a number, a range `low..high` that holds the value, or None if unknown
    seconds: float = 20
    megabytes: float = 4 * GIGABYTE
    average: float = -math.inf  # the strategy's least acceptable average over the environments

    def asking(self, question: str, expected: bool | None) -> "Instance":
        """Another question about the same objective."""
        return replace(self, property=f"{question} {self.property[self.property.index('[') :]}", expected=expected)

    def limit_sure(self) -> "Instance":
        """Almost-sure winning implies limit-sure winning. Otherwise the answer is not known."""
        return self.asking("limit_sure", True if self.expected else None)

    def epsilon(self) -> float:
        return float(dict(zip(self.arguments, self.arguments[1:], strict=False)).get("--epsilon", 0.001))

    def question(self) -> str:
        """The property and the flags, in Markdown."""
        asked = f"`{self.property}`" if self.property else "its own"
        return f"{asked}, `{' '.join(self.arguments)}`" if self.arguments else asked


@dataclass(frozen=True)
class Suite:
    """Almost-sure questions that share a table."""

    title: str
    instances: list[Instance]
    speed_up: float = 5  # the target against Storm, in the geometric mean


def cards(kind: str, size: int, scratch: Path) -> Instance:
    return _written(f"{kind} card, {size}", deck(kind, size), kind == "missing", scratch)


def trap(side: int, sensor: bool, *arguments: str) -> Instance:
    name, constants = f"trap, {side} by {side}{'' if sensor else ', blind'}", f"N={side},SENSOR={str(sensor).lower()}"
    return Instance(name, HERE / "models" / "trap.prism", ("--const", constants, *arguments), WIN, sensor)


def code(pegs: int, colours: int, guesses: int, breakable: bool) -> Instance:
    name, model = f"code, {pegs} pegs, {colours} colours, {guesses} guesses", "code_breaking/mastermind.prism"
    constants = f"PEGS={pegs},COLOURS={colours},GUESSES={guesses}"
    return Instance(name, HERE.parent / model, ("--const", constants), WIN, breakable)


def formula(variables: int, clauses: int, scratch: Path) -> Instance:
    drawn = random_formula(variables, clauses, seed=1)
    return _written(f"formula, {variables} variables, {clauses} clauses", drawn.model(), drawn.is_true(), scratch)


def generated_suite(scratch: Path) -> Suite:
    instances = [
        *(cards("missing", size, scratch) for size in (12, 16, 52)),
        *(trap(side, sensor) for side, sensor in ((6, True), (12, True), (12, False))),
        *(code(*shape) for shape in ((3, 4, 3, False), (3, 4, 4, True), (4, 3, 4, True))),
        *(formula(*shape, scratch) for shape in ((15, 60), (15, 70), (21, 80))),
    ]
    return Suite("Generated families", [replace(each, megabytes=2 * GIGABYTE) for each in instances])


def public_suite(folder: Path) -> Suite:
    instances = [replace(each, seconds=4, megabytes=500) for each in listed(HERE / "public_suite.csv", folder)]
    return Suite("The public suite", instances, speed_up=20)


def listed(manifest: Path, folder: Path, groups: Collection[str] | None = None) -> list[Instance]:
    """The rows of a CSV file with the columns model, args, property and expected.

    The columns group, seconds, megabytes and average are optional.
    """
    with manifest.open(newline="", encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if not groups or row["group"] in groups]
    return [
        Instance(
            "/".join(Path(row["model"]).with_suffix("").parts[-2:]),
            folder.resolve() / row["model"],
            tuple(shlex.split(row["args"])),
            row["property"],
            {"true": True, "false": False, "": None}.get(row["expected"], row["expected"]),
            **{key: float(row[key]) for key in ("seconds", "megabytes", "average") if row.get(key)},
        )
        for row in rows
    ]


def _written(name: str, text: str, expected: bool, scratch: Path) -> Instance:
    path = scratch / f"{name}.prism"
    path.write_text(text, encoding="utf-8")
    return Instance(name, path, (), WIN, expected)
