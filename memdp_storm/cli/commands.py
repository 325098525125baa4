"""What each command calls, and what it prints."""

import os
import time
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from memdp_storm.api.constructors import load
from memdp_storm.api.destinations import check_table_and_chart, check_writable
from memdp_storm.api.environments import with_file
from memdp_storm.api.model import Model
from memdp_storm.api.reports.report import model_title
from memdp_storm.api.reports.result import Result
from memdp_storm.api.selection import Selection
from memdp_storm.cli.output import Output, Status
from memdp_storm.language.flag_values import parse_constants, parse_environments, parse_ranges
from memdp_storm.language.syntax.tree import Value
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError
from memdp_storm.support.input_files import read_text
from memdp_storm.support.interrupts import Stopper

_MOMENT = 1e-9  # what is left of a time limit that has passed


class Invocation:
    def __init__(self, options: SimpleNamespace, output: Output, stopper: Stopper, start: float) -> None:
        self._options, self._output, self._stopper, self._start = options, output, stopper, start
        given = {limit.name: getattr(options, f"max_{limit.name}") for limit in fields(Limits)}
        self._limits = Limits(**{name: limit for name, limit in given.items() if limit})
        self._constants = parse_constants(options.const, self._limits)
        self._varied = [name for name, values in self._constants.items() if len(values) > 1]

    def run(self) -> None:
        options = self._options
        if options.command == "check" and (self._varied or {options.csv, options.plot, options.scheduler} != {None}):
            self._experiment()
            return
        if timeout := self._timeout:
            self._stopper.stop_after(timeout)
        try:
            getattr(self, f"_{options.command}")()
        finally:
            if "_model" in vars(self) and self._output.as_json:
                self._output.document = {"model": self._model.statistics()} | self._output.document

    def _check(self) -> None:
        options, records = self._options, self._output.document.setdefault("results", [])
        self._read_piped_properties()
        paths = self._strategy_paths()

        def show(result: Result) -> None:
            records.append(result.to_json())
            if len(records) == 1 and not self._output.as_json:
                self._output.show(model_title(self._model.name, self._model.statistics()))
            self._output.show(f"\n{result}")
            self._judge(result)
            if paths:
                self._save_strategy(result, paths[len(records) - 1], records[-1])

        model, settings = self._model, self._definitions | self._solving
        model.check_all(
            options.property, on_result=show, timeout=self._timeout, max_nodes=options.max_nodes, **settings
        )

    def _read_piped_properties(self) -> None:
        """A pipe can be read only once, so its text joins those of -p."""
        options = self._options
        if (file := options.property_file) and os.path.exists(file) and not os.path.isfile(file):
            options.property, options.property_file = [read_text(file, self._limits), *options.property], None

    def _strategy_paths(self) -> list[str]:
        """One for each property, numbered if there are several."""
        options = self._options
        if options.strategy is None:
            return []
        inputs = [options.model, options.property_file, options.env_file]
        check_writable(options.strategy, inputs)
        if (count := len(self._model.properties(options.property, **self._definitions))) == 1:
            return [options.strategy]
        path = Path(options.strategy)
        paths = [str(path.with_stem(f"{path.stem}-{number + 1}")) for number in range(count)]
        for each in paths:
            check_writable(each, inputs)
        return paths

    def _save_strategy(self, result: Result, path: str, record: dict[str, Any]) -> None:
        """Synthesise and save the strategy with the time limit suspended. Only Ctrl-C abandons it."""
        record["strategy"] = None
        with self._stopper.paused():
            try:
                if strategy := result.strategy:
                    strategy.save(path)
            except KeyboardInterrupt:
                self._output.show(f"  The strategy was abandoned, so {path} was not written.")
                raise
        if strategy is None:
            self._output.show(f"  There is no strategy to save, so {path} was not written.")
        else:
            record["strategy"] = path
            self._output.show(f"  The strategy is saved in {path}.")

    def _experiment(self) -> None:
        from memdp_storm.experiments.experiment import experiment

        options = self._options
        if options.strategy is not None:
            raise InputError("an experiment saves no strategies", notes=["check one point with --strategy"])
        if options.max_nodes is not None:
            raise InputError("an experiment seeks no small controllers", notes=["check one point with --max-nodes"])
        self._read_piped_properties()
        own = {name: getattr(options, name) for name in ("csv", "plot", "scheduler", "timeout")}
        outcome = experiment(
            options.model,
            options.property,
            constants=self._constants,
            file=options.property_file,
            **own,
            **self._loading,
            **self._solving,
        )
        self._output.show(outcome, **outcome.to_json())
        results = [result for point in outcome.points for result in point.results]
        found = [*(point.error for point in outcome.points), *(result.error for result in results)]
        errors = {str(error): error for error in found if error}
        for text, error in errors.items():
            self._output.remark(text)
            self._output.end_with(Status.of(error))
        for result in results:
            if not result.error:
                self._judge(result)
        if outcome.interrupted:
            self._output.end_with(Status.INTERRUPTED)

    def _info(self) -> None:
        info = self._model.info(epsilon=self._options.epsilon, timeout=self._timeout)
        self._output.show(info, **info.to_json())

    def _verify(self) -> None:
        options, records = self._options, self._output.document.setdefault("results", [])
        model = self._model
        for text in options.property or [None]:
            report = model.verify(
                options.strategy, text, seed=options.seed or 0, timeout=self._timeout, **self._definitions
            )
            self._output.show(f"\n{report}" if records else report)
            records.append(report.to_json())
            if not report.complete:
                self._output.end_with(Status.INTERRUPTED if report.interrupted else Status.LIMIT)
                break

    def _compare(self) -> None:
        options = self._options
        inputs = [options.model, options.property_file, options.env_file, options.held_out, options.held_out_env_file]
        check_table_and_chart(options.csv, options.plot, [*inputs, *options.strategies])
        comparison = self._model.compare(
            options.property,
            options.strategies,
            held_out=self._held_out(),
            prior=options.prior,
            epsilon=options.epsilon,
            seed=options.seed or 0,
            timeout=self._timeout,
            **self._definitions,
        )
        with self._stopper.paused():
            self._output.show(comparison, **comparison.to_json())
            if not comparison.complete:
                self._output.end_with(Status.INTERRUPTED if comparison.interrupted else Status.LIMIT)
            if options.csv:
                comparison.save_csv(options.csv)
            if options.plot:
                comparison.save_plot(options.plot)

    def _held_out(self) -> Model | None:
        """Another model's parameters get the same values as the first one's, unless they are given their own."""
        options, loading = self._options, self._loading
        if options.held_out_env or options.held_out_env_file is not None:
            loading["environments"] = self._environments(options.held_out_env, (), options.held_out_env_file)
        elif options.held_out is None:
            return None
        return load(
            options.model if options.held_out is None else options.held_out, self._single_constants[0], **loading
        )

    def _simulate(self) -> None:
        options = self._options
        run = self._model.simulate(
            options.strategy, options.environment, seed=options.seed, steps=options.steps, timeout=self._timeout
        )
        self._output.show(run, **run.to_json())

    def _export(self) -> None:
        options = self._options
        files = self._model.export(
            options.format, options.output, strategy=options.strategy, property=options.property, timeout=self._timeout
        )
        written = files[0] if len(files) == 1 else f"{len(files):,} files in {options.output}"
        self._output.show(f"Wrote {written}.", files=[str(file) for file in files])

    def _judge(self, result: Result) -> None:
        if result.error:
            self._output.remark(str(result.error))
            self._output.end_with(Status.of(result.error))
        elif not result.complete:
            self._output.end_with(Status.INTERRUPTED if result.interrupted else Status.LIMIT)

    @cached_property
    def _model(self) -> Model:
        return load(self._options.model, self._single_constants[0], **self._loading)

    @property
    def _definitions(self) -> dict[str, Any]:
        return {"file": self._options.property_file, "constants": self._single_constants[1]}

    @cached_property
    def _single_constants(self) -> tuple[dict[str, Value], dict[str, Value]]:
        """Those of the model, and those that the properties declare."""
        if self._varied:
            notes = ["only check runs experiments; a constant that differs between environments is set by --env"]
            raise InputError(f"--const gives '{self._varied[0]}' several values", notes=notes)
        options = self._options
        file = vars(options).get("property_file")
        has_texts = options.command == "check" or (options.command in ("verify", "compare") and file is None)
        selection = Selection.of(options.property or () if has_texts else (), file)
        return selection.divided({name: value for name, (value,) in self._constants.items()}, self._limits)

    def _environments(self, settings: Sequence[str], bounds: Sequence[str], file: str | None) -> object:
        given, ranges = parse_environments(settings, self._limits), parse_ranges(bounds, self._limits)
        if both := given.values.keys() & ranges.keys():
            raise InputError(f"'{min(both)}' is set by both --env and --ranges")
        given = replace(given, values={**given.values, **ranges})
        return given if file is None else with_file(given, file, self._limits)

    @property
    def _loading(self) -> dict[str, Any]:
        options = self._options
        return {
            "environments": self._environments(options.env, options.ranges, options.env_file),
            "unequal_actions": options.unequal_actions,
            "limits": self._limits,
            "jobs": options.jobs,
            "progress": self._output.progress,
        }

    @property
    def _solving(self) -> dict[str, Any]:
        return {
            name: getattr(self._options, name) for name in ("epsilon", "prior", "regret", "method", "memory", "explain")
        }

    @property
    def _timeout(self) -> float | None:
        """What is left of --timeout."""
        return self._options.timeout and max(self._start + self._options.timeout - time.monotonic(), _MOMENT)
