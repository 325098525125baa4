"""A case study's folder, and running its checks."""

import importlib
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import memdp_storm as ms
from case_studies.findings import Check, Finding, difference

ROOT = Path(__file__).parent
_TIMEOUT = 300


@dataclass(frozen=True)
class Study:
    folder: Path
    title: str
    sources: dict[str, str]
    picture: dict[str, Any]
    checks: list[Check]

    @staticmethod
    def read(folder: Path) -> "Study":
        written = tomllib.loads((folder / "expected.toml").read_text(encoding="utf-8"))
        checks = [Check(**written.get("defaults", {}) | entry) for entry in written["checks"]]
        return Study(folder, written["title"], written["sources"], written["picture"], checks)

    def function(self, name: str) -> Any:
        """From the folder's study.py."""
        return getattr(importlib.import_module(f"case_studies.{self.folder.name}.study"), name)

    def property(self, name: str) -> str:
        """The text of a named property in the folder's property files. Any other text stands for itself."""
        lines = (line for file in self.folder.glob("*.props") for line in file.read_text(encoding="utf-8").splitlines())
        named = (line.partition(":")[2].strip(" ;") for line in lines if line.startswith(f'"{name}":'))
        return next(named, name)

    def run(self, check: Check) -> Finding:
        try:
            finding = self._find(check)
        except ms.MemdpError as error:
            return Finding(check, failure=error.message)
        return replace(finding, failure=finding.failure or self._recompute(check))

    def _find(self, check: Check) -> Finding:
        path, question = self.folder / check.model, self.property(check.property)
        model = ms.load(path, check.constants, check.environments)
        if check.measure:
            measured = self.function(check.measure)(model, question)
            return Finding(check, lower=measured, upper=measured)
        assumed = ms.load(path, check.constants, check.planned_for) if check.planned_for else model
        result = assumed.check(
            question, epsilon=check.epsilon, prior=check.prior, max_nodes=check.max_nodes, timeout=_TIMEOUT
        )
        if not result.complete:
            if result.interrupted:
                raise KeyboardInterrupt
            return Finding(check, failure=f"there is no answer: {result.stopped}")
        found = Finding(check, result.answer, result.lower, result.upper)
        if small := result.small_controller:
            found = Finding(check, None, small.achieves, small.achieves, controller=result.strategy)
        if not (check.verify or check.planned_for):
            return found
        if result.strategy is None:
            return replace(found, failure="there is no strategy to verify")
        report = model.verify(result.strategy, seed=0, timeout=_TIMEOUT)
        if check.planned_for:
            return Finding(check, None, report.lower, report.upper)
        failure = "" if report.claim_met else f"the strategy achieves only {report.lower}"
        return replace(found, failure=failure)

    def _recompute(self, check: Check) -> str:
        """How the expected result differs from the independent computation that it comes from."""
        if not check.recompute:
            return ""
        name, *arguments = check.recompute
        computed = self.function(name)(*arguments)
        ends = computed if isinstance(computed, tuple) else (computed,)
        differs = next(filter(None, (difference(check.expected, end, end, end, 0) for end in ends)), "")
        return differs and f"{name} computes something else: {differs}"


def all_studies() -> dict[str, Study]:
    return {file.parent.name: Study.read(file.parent) for file in sorted(ROOT.glob("*/expected.toml"))}
