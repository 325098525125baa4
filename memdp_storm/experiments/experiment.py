"""Running an experiment: every combination of the constants' values is one point."""

import math
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, KeysView, Mapping, ValuesView
from concurrent.futures import CancelledError, Executor, Future
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeAlias

from memdp_storm.api import arguments
from memdp_storm.api.arguments import PathLike, Progress
from memdp_storm.api.checker import Method
from memdp_storm.api.destinations import check_table_and_chart
from memdp_storm.api.environments import EnvironmentsArgument, given_environments
from memdp_storm.api.priors import Prior
from memdp_storm.api.reports.result import EPSILON
from memdp_storm.api.selection import Selection
from memdp_storm.experiments.cluster import dask_cluster
from memdp_storm.experiments.outcome import Experiment
from memdp_storm.experiments.parcel import Parcel
from memdp_storm.experiments.points import Point, Task, load_solvers
from memdp_storm.language.semantics.values import exact_value
from memdp_storm.language.syntax.tree import Value
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpError, MemdpWarning
from memdp_storm.support.interrupts import Stopper
from memdp_storm.support.output_files import scratch_folder
from memdp_storm.support.processes import as_finished

_MOST_POINTS = 100_000  # refuses a mistyped or endless range before it fills the memory

# A few times a second, the points that have finished since, by their numbers. Closing it ends the others.
Batches: TypeAlias = Generator[dict[int, Point], None, None]


def experiment(
    path: PathLike,
    properties: str | Iterable[str] = (),
    *,
    constants: Mapping[str, object],
    environments: EnvironmentsArgument | None = None,
    file: PathLike | None = None,
    csv: PathLike | None = None,
    plot: PathLike | None = None,
    scheduler: str | Executor | None = None,
    timeout: float | None = None,
    epsilon: float = EPSILON,
    prior: Prior | None = None,
    regret: bool = False,
    method: Method | None = None,
    memory: int | None = None,
    explain: bool = False,
    unequal_actions: UnequalActions | None = None,
    limits: Limits | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Experiment:
    """Check the properties for each combination of values of the constants: each point.

    A point that fails keeps its error; an error that all points share is raised. Ctrl-C returns the finished points.

    Args:
        path: The model, as for `load`.
        properties: Texts of properties, or names of those in `file`.
        constants: For each undefined constant of the model or of the properties, a value or several.
        file: A property file.
        csv: A table to write, which is rewritten as points finish.
        plot: A picture to draw at the end: a .png, .svg or .pdf.
        scheduler: The address of a Dask cluster, or any executor. By default the points run in local processes.
        timeout: Seconds for each point.
        epsilon, prior, regret, method, memory, explain: As for `Model.check`.
        environments, unequal_actions, limits, jobs, progress: As for `load`.

    Example:
        >>> text = 'const int k; Pmax=? [F<=k "win"]'
        >>> outcome = ms.experiment("pennies.prism", text, constants={"k": [0, 1]})
        >>> [(point.constants, round(point.results[0].lower, 2)) for point in outcome.points]
        [({'k': 0}, 0.0), ({'k': 1}, 0.5)]
    """
    budget = arguments.budget_of(limits, jobs, progress)
    fixed, grid = _grid(arguments.settings("constants", constants))
    workers = min(budget.jobs, len(grid))
    given = given_environments(environments, budget.limits)
    task = Task(
        model=arguments.path_of("the model", path),
        constants=fixed,
        environments=replace(given, values={name: _sendable(each) for name, each in given.values.items()}),
        selection=Selection.of(properties, file),
        options={
            "epsilon": epsilon,
            "prior": _sendable(prior),
            "regret": regret,
            "method": method,
            "memory": memory,
            "explain": explain,
        },
        unequal_actions=arguments.unequal_actions(unequal_actions) or "error",
        timeout=None if timeout is None else arguments.positive("the timeout", timeout),
        budget=replace(budget, progress=None, jobs=budget.jobs // workers if scheduler is None else jobs or 1),
    )
    table, picture = _destinations(csv, plot, task)
    if scheduler is not None or Path(task.model).is_fifo():  # a pipe can be read only once
        task = replace(task, parcel=Parcel.of(task.model, task.selection, budget.limits))
    is_stream = table and Path(table).exists() and not Path(table).is_file()  # which can't be rewritten
    outcome = _run(_batches(task, grid, scheduler, workers), len(grid), None if is_stream else table, budget)
    if table and is_stream:
        outcome.save_csv(table)
    if picture and outcome.points:
        outcome.save_plot(picture)
    return outcome


def _grid(constants: Mapping[str, object]) -> tuple[dict[str, Value], list[dict[str, Value]]]:
    """The constants with one value, and the combinations of the others. If none varies, all count as varied."""
    values = {name: _values(name, given) for name, given in constants.items()}
    if math.prod(map(len, values.values())) > _MOST_POINTS:
        raise LimitError(f"the values of the constants make more than {_MOST_POINTS:,} points")
    varied = {name: each for name, each in values.items() if len(each) > 1} or values
    fixed = {name: each[0] for name, each in values.items() if name not in varied}
    return fixed, [dict(zip(varied, point, strict=True)) for point in product(*varied.values())]


def _values(name: str, given: object) -> list[Value]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [exact_value(given, name)]
    if not (values := [exact_value(each, name) for each in islice(given, _MOST_POINTS + 1)]):
        raise InputError(f"the constant '{name}' has no values")
    return sorted(values) if isinstance(given, set | frozenset) else list(dict.fromkeys(values))


def _sendable(given: object) -> object:
    """Iterators and views can't be sent to a worker, nor read by many."""
    return list(given) if isinstance(given, Iterator | KeysView | ValuesView) else given


def _destinations(csv: PathLike | None, plot: PathLike | None, task: Task) -> tuple[str | None, str | None]:
    table = None if csv is None else arguments.path_of("the CSV file", csv)
    picture = None if plot is None else arguments.path_of("the plot", plot)
    check_table_and_chart(table, picture, [task.model, task.selection.file])
    return table, picture


def _run(batches: Batches, planned: int, table: str | None, budget: Budget) -> Experiment:
    finished: dict[int, Point] = {}
    outcome = Experiment((), planned)
    try:
        with Stopper(), closing(batches):
            for batch in batches:
                if batch:
                    finished |= batch
                    outcome = replace(outcome, points=tuple(finished[number] for number in sorted(finished)))
                    if table:
                        outcome.save_csv(table)
                budget.report(f"experiment: {len(finished):,} of {planned:,} points done")
    except KeyboardInterrupt:
        outcome = replace(outcome, interrupted=True)
    for text in dict.fromkeys(text for point in outcome.points for text in point.warnings):
        warnings.warn(text, MemdpWarning, stacklevel=3)
    _raise_shared_error(outcome)
    return outcome


def _batches(task: Task, grid: list[dict[str, Value]], scheduler: object, workers: int) -> Batches:
    if scheduler is None:
        return _local_batches(task, grid, workers)
    if isinstance(scheduler, Executor):
        return _scheduled_batches(task, grid, nullcontext(scheduler))
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise arguments.wrong("the scheduler", "a Dask address or a concurrent.futures.Executor", scheduler)
    return _scheduled_batches(task, grid, dask_cluster(scheduler))


def _local_batches(task: Task, grid: list[dict[str, Value]], workers: int) -> Batches:
    """In plain forks: `multiprocessing` refuses to start processes from a worker of its own pools."""
    load_solvers()
    with scratch_folder() as folder:
        tasks = [partial(task.run, varied, folder) for varied in grid]
        with closing(as_finished(tasks, workers)) as batches:
            for batch in batches:
                yield {number: _point(result, grid[number]) for number, result in batch.items()}


def _scheduled_batches(task: Task, grid: list[dict[str, Value]], place: AbstractContextManager[Executor]) -> Batches:
    done: SimpleQueue[Future[Point]] = SimpleQueue()
    pending: dict[Future[Point], int] = {}
    with place as executor:
        try:
            for number, varied in enumerate(grid):
                future = executor.submit(task.run, varied)
                pending[future] = number
                future.add_done_callback(done.put)
            while pending:
                try:
                    futures = [done.get(timeout=0.2), *(done.get() for _ in range(done.qsize()))]
                except Empty:
                    futures = []
                numbered = {pending.pop(future): future for future in futures}
                yield {number: _point(future.result, grid[number]) for number, future in numbered.items()}
        finally:
            for future in pending:
                future.cancel()


def _point(result: Callable[[], Point], varied: dict[str, Value]) -> Point:
    try:
        return result()
    except CancelledError:
        return Point(varied, error=MemdpError("the scheduler dropped this point, or is gone"))
    except Exception as failure:
        return Point(varied, error=MemdpError(f"the worker failed: {type(failure).__name__}: {failure!s:.300}"))


def _raise_shared_error(outcome: Experiment) -> None:
    """A fault that no value of the constants avoids is the model's or a property's, and no result."""
    errors = [point.error for point in outcome.points if isinstance(point.error, InputError) and not point.results]
    if len(errors) == outcome.planned and len(set(map(str, errors))) == 1:
        raise errors[0]
