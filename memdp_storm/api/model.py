"""A model as users hold it. All but checking is imported on use, so that a small check starts quickly."""

from __future__ import annotations

import builtins
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from memdp_storm.api import arguments, regions, structure
from memdp_storm.api.arguments import PathLike
from memdp_storm.api.builder import Builder
from memdp_storm.api.checker import Checker, Method, Options
from memdp_storm.api.member_list import is_huge, is_unlisted, require_list
from memdp_storm.api.priors import Prior, weights_of
from memdp_storm.api.reports.result import EPSILON, Result
from memdp_storm.api.selection import Selection, one_property, only_property, same_question
from memdp_storm.builders.source import Source
from memdp_storm.model.components import common_end_components, revealing_transitions
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.support.budget import Budget
from memdp_storm.support.text import counted

if TYPE_CHECKING:
    from memdp_storm.api.exports import Format
    from memdp_storm.api.reports.comparison import Comparison
    from memdp_storm.api.reports.family_info import FamilyInfo
    from memdp_storm.api.reports.info import Info
    from memdp_storm.api.reports.run import RunReport
    from memdp_storm.api.reports.verification import VerificationReport
    from memdp_storm.strategy.controller import Controller
    from memdp_storm.strategy.policy import Policy, PolicyFunction
    from memdp_storm.strategy.strategy import Strategy


class Model:
    """A multiple-environment MDP, from `load` or a `from_` function. It is built as far as each question needs.

    Each `timeout` covers that building.

    Attributes:
        name: Its file, or what stands for one.
        size: The number of its environments.
    """

    def __init__(self, source: Source, unequal_actions: UnequalActions | None, budget: Budget) -> None:
        self._source = source
        self.name, self.size = source.name, source.size
        self._builder, self._budget = Builder(source), budget
        self._chosen_mode = arguments.unequal_actions(unequal_actions)
        self._mode: UnequalActions = self._chosen_mode or "error"

    @builtins.property
    def environments(self) -> tuple[str, ...]:
        """Their names. If they are more than the `Limits` allow, this raises `LimitError`."""
        return self._source.environments

    def check(
        self,
        property: str | None = None,
        *,
        file: PathLike | None = None,
        constants: Mapping[str, object] | None = None,
        epsilon: float = EPSILON,
        timeout: float | None = None,
        prior: Prior | None = None,
        regret: bool = False,
        method: Method | None = None,
        memory: int | None = None,
        explain: bool = False,
        max_nodes: int | None = None,
        jobs: int | None = None,
    ) -> Result:
        """Answer one property. A time-out or Ctrl-C gives a result that is not `complete`, with the bounds so far.

        Args:
            property: Its text, or its name in `file` or in the model. The default is the only one there. A POMDPX
                file asks its own under its own prior, unless `prior` or `regret` is given.
            file: A property file.
            constants: Values for the constants that the file or the text declares.
            epsilon: The largest width of the bounds (for a reward, times its size if that is above 1), the slack of
                a threshold, and the risk of a limit-sure strategy.
            timeout: Seconds.
            prior: Asks for the best average: "uniform", "model", a weight for each environment, or weights by name.
            regret: Asks for the least regret: the largest loss, over the environments, against `if_known`.
            method: "bounds", or "bounded-memory" to seek a strategy that reaches a threshold with `memory` values.
                "listed" and "unlisted" are "bounds" with and without the list of all environments.
            memory: The number of memory values, which selects that method.
            explain: Shrink the reason for a qualitative "no" until it is minimal.
            max_nodes: Make the strategy the best controller found with at most so many nodes; see `small_controller`.
            jobs: The number of processes, in place of the model's.

        Example:
            >>> result = model.check('Pmax=? [F "win"]')
            >>> result.lower <= 0.5 <= result.upper
            True
            >>> model.check('limit_sure [F "win"]').reason.environments
            ('side=0', 'side=1')
        """
        checker = Checker(self._builder, self._mode, self._timed(timeout, jobs))
        text = only_property(self._source, file, constants) if property is None else property
        asked = one_property(self._source, text, file, constants)
        prior = Selection.of(text, file).prior(self._source, prior, regret)
        options = Options.checked(self._source, epsilon, prior, method, memory, explain, regret, max_nodes)
        return checker.results([asked], options)[0]

    def check_all(
        self,
        properties: str | Iterable[str] = (),
        *,
        file: PathLike | None = None,
        constants: Mapping[str, object] | None = None,
        on_result: Callable[[Result], object] | None = None,
        epsilon: float = EPSILON,
        timeout: float | None = None,
        prior: Prior | None = None,
        regret: bool = False,
        method: Method | None = None,
        memory: int | None = None,
        explain: bool = False,
        max_nodes: int | None = None,
        jobs: int | None = None,
    ) -> list[Result]:
        """Answer the properties of a file and of texts, or else the model's own.

        One that is not supported gets a result with an `error`, unless it is the only one. If the model for one is
        beyond the `Limits`, the others still reach `on_result`, and then `LimitError` is raised.

        Args:
            properties: Texts of properties, or names of those in `file`. With names, only those named are answered.
            on_result: A function that is given each result as it is found.
            timeout: Seconds for all of them.
            file, constants, epsilon, prior, regret, method, memory, explain, max_nodes, jobs: As for `check`.

        Example:
            >>> [result.answer for result in model.check_all(['almost_sure [F "win"]', "almost_sure [F s>0]"])]
            [False, True]
        """
        selection = Selection.of(properties, file)
        prior = selection.prior(self._source, prior, regret)
        checker = Checker(self._builder, self._mode, self._timed(timeout, jobs))
        options = Options.checked(self._source, epsilon, prior, method, memory, explain, regret, max_nodes)
        arguments.function("on_result", on_result)
        return checker.results(selection.properties(self._source, constants), options, on_result)

    def properties(
        self,
        properties: str | Iterable[str] = (),
        *,
        file: PathLike | None = None,
        constants: Mapping[str, object] | None = None,
    ) -> list[str]:
        """The properties that `check_all` would answer, after checking their names and types.

        Args:
            properties, file, constants: As for `check_all`.

        Example:
            >>> model.properties("Pmax=? [F s=1]; Pmin=? [F s=2]")
            ['Pmax=? [F s=1]', 'Pmin=? [F s=2]']
        """
        return [asked.text for asked in Selection.of(properties, file).properties(self._source, constants)]

    def statistics(self) -> dict[str, Any]:
        """The size of the largest part that was built so far, and the seconds spent building.

        Example:
            >>> ms.load("pennies.prism").statistics()["states"], model.statistics()["states"]
            (None, 3)
        """
        return self._builder.statistics()

    def info(self, *, epsilon: float = EPSILON, timeout: float | None = None) -> Info | FamilyInfo:
        """An overview of the whole model, which is a `FamilyInfo` where the environments are too many to list.

        Args:
            epsilon: The precision for which the size of the paper's memory bound is given.
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> model.info().states
            3
        """
        from memdp_storm.api.reports.family_info import family_info_of
        from memdp_storm.api.reports.info import info_of

        epsilon, budget = arguments.precision(epsilon), self._timed(timeout)
        if is_huge(self._source, None, budget):
            return family_info_of(self._builder, budget)
        return info_of(self._builder, epsilon, budget)

    def winning_region(self, property: str, *, timeout: float | None = None) -> list[structure.State]:
        """The states from which a qualitative property holds, for all the environments that can reach them.

        Args:
            property: An `almost_sure` or `limit_sure` property.
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> model.winning_region('almost_sure [F "win"]')
            [{'s': 1}]
        """
        asked, budget = one_property(self._source, property), self._timed(timeout)
        mode, model = regions.mode_of(asked), self._builder.whole(budget, asked.atoms)
        with self._builder.placing_errors(asked):
            states = regions.winning_states(model, asked, mode, self._mode, budget)
        return [structure.named_state(model, state) for state in states]

    def revealing_transitions(self, *, timeout: float | None = None) -> list[structure.RevealingTransition]:
        """The transitions that rule out an environment.

        Args:
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> {each.action: each.environments for each in model.revealing_transitions() if each.successor["s"] == 1}
            {'heads': ('side=0',), 'tails': ('side=1',)}
        """
        model = self._builder.whole(self._timed(timeout))
        return list(structure.named_transitions(model, revealing_transitions(model.transitions)))

    def common_end_components(self, *, timeout: float | None = None) -> list[structure.CommonEndComponent]:
        """The maximal common end components, each with its partition of the environments.

        Args:
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> sorted(state["s"] for each in model.common_end_components() for state in each.states)
            [1, 2]
        """
        budget = self._timed(timeout)
        model = self._builder.whole(budget)
        return list(structure.named_components(model, common_end_components(model.transitions, budget)))

    def purge(self, priorities: str, *, timeout: float | None = None) -> Model:
        """A model with the same value for these priorities, its non-distinguishing common end components collapsed.

        Args:
            priorities: The name of a `priorities` block.
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> round(model.purge("even").check('Pmax=? [parity "even"]').lower, 2)
            0.5
        """
        from memdp_storm.api.purged_source import purged

        name = arguments.instance("priorities", priorities, str, "the name of a priorities block")
        return Model(purged(self._source, name, self._timed(timeout)), self._chosen_mode, self._budget)

    def verify(
        self,
        strategy: Strategy | PolicyFunction | PathLike,
        property: str | None = None,
        *,
        file: PathLike | None = None,
        constants: Mapping[str, object] | None = None,
        seed: int = 0,
        timeout: float | None = None,
    ) -> VerificationReport:
        """The probability or the expected reward of a property's objective under a strategy, in each environment.

        Args:
            strategy: A `Strategy`, the path of a strategy file or of a policy table, or a function from a state to
                an action.
            property: Its text, or its name in `file`. The default is the strategy's own.
            file, constants: Define the names that the property uses, if the model doesn't.
            seed: For simulating the chains, which is done only where they are too large to build.
            timeout: Seconds, after which `TimeLimitError` is raised. A family that is not listed gets the bounds
                so far instead, in a report that is not `complete`.

        Example:
            >>> model.verify(strategy).claim_met
            True
            >>> model.verify(lambda state: "done" if state["s"] else "heads", 'Pmax=? [F "win"]').per_environment
            {'side=0': 1.0, 'side=1': 0.0}
        """
        from memdp_storm.api.reports.family_verification import unlisted_report
        from memdp_storm.api.reports.verification import measured_property, verification_report

        budget, given = self._timed(timeout), self._strategy(strategy)
        asked = measured_property(given, self._source, property, file, constants)
        task = self._builder, given, asked, arguments.whole("the seed", seed, 0), budget
        return unlisted_report(*task) or verification_report(*task)

    def compare(
        self,
        property: str | None = None,
        strategies: Iterable[object] | Mapping[str, object] = (),
        *,
        held_out: Model | None = None,
        file: PathLike | None = None,
        constants: Mapping[str, object] | None = None,
        prior: Prior | None = None,
        epsilon: float = EPSILON,
        seed: int = 0,
        timeout: float | None = None,
    ) -> Comparison:
        """Set the best strategies by each criterion side by side, with what each achieves in each environment.

        They are the "worst-case", the "minimax regret" and the "Bayesian" strategy, and the one that is planned for
        the "averaged model".

        Args:
            property: The property whose objective is measured, or the name of one in `file`. The default is the
                only one of the file, or of this model; never that of `held_out`.
            strategies: Your own, in any form that `verify` takes. The keys of a mapping name them.
            held_out: A model with other environments, in which all strategies are measured instead.
            file: A property file.
            constants: Values for the constants that the properties declare.
            prior: The weights of the environments, for the Bayesian strategy, the averaged model and the averages,
                as for `check`. The default is the model's own, or else uniform. Held-out ones have their own default.
            epsilon: How far each strategy may be from the best by its criterion.
            seed: As for `verify`.
            timeout: Seconds for all the work. The searches share them, and end with the best strategy so far.

        Example:
            >>> comparison = model.compare('Pmax=? [F "win"]')
            >>> [round(comparison.strategies[name].worst_case, 2) for name in ("worst-case", "averaged model")]
            [0.5, 0.0]
        """
        from memdp_storm.api.comparer import Comparer, Testbed, named_strategies
        from memdp_storm.api.reports.verification import verification_report

        budget = self._timed(timeout)
        other = self if held_out is None else arguments.instance("held_out", held_out, Model, "a Model")
        for each in (self, other):
            require_list(each._source, "a comparison")
        text = only_property(self._source, file, constants) if property is None else property
        asked = one_property(self._source, text, file, constants)
        if file is None and asked in self._source.default_properties:
            text = same_question(asked, other._source)

        def verify(strategy: Any) -> VerificationReport:
            """On the list, even if the strategy was made without it."""
            budget.check()
            given, own = other._strategy(strategy), other._budget.within(budget.remaining)
            return verification_report(other._builder, given, measured, arguments.whole("the seed", seed, 0), own)

        options = Options.checked(self._source, epsilon, self._prior(prior), None, None, False)
        tested, tested_prior = other._source, other._prior(None if held_out else prior)
        weights = weights_of(tested_prior, tested.environments, tested.weights, tested.row_labels)
        measured = one_property(other._source, text, file, constants)
        testbed = Testbed(Checker(other._builder, other._mode, budget), measured, verify, weights, other is not self)
        comparer = Comparer(Checker(self._builder, self._mode, budget), asked, options, testbed)
        return comparer.compare(named_strategies(strategies))

    def simulate(
        self,
        strategy: Strategy | PolicyFunction | PathLike,
        environment: str | None = None,
        *,
        seed: int | None = None,
        steps: int = 50,
        timeout: float | None = None,
    ) -> RunReport:
        """One run of a strategy.

        Args:
            strategy: As for `verify`.
            environment: Its name, or parts of it that fit no other. By default the seed picks one.
            seed: Repeats a run. By default one is drawn.
            steps: The most actions to take.
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> run = model.simulate(strategy, "side=1", seed=0)
            >>> run.steps[0].state, run.steps[-1].possible
            ({'s': 0}, ('side=1',))
        """
        from memdp_storm.api.reports.run import run_report

        return run_report(self._builder, self._strategy(strategy), environment, seed, steps, self._timed(timeout))

    def controller(
        self, strategy: Strategy | PolicyFunction | PathLike, seed: int | None = None, *, timeout: float | None = None
    ) -> Controller:
        """A controller for the strategy, with the `posterior` over this model's environments if they are listed.

        Args:
            strategy: As for `verify`.
            seed: Fixes its random choices.
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> controller = model.controller(lambda state: "done" if state["s"] else "heads")
            >>> controller.step({"s": 0}), controller.step({"s": 1}), controller.posterior["side=0"]
            ('heads', 'done', 1.0)
        """
        from memdp_storm.strategy.policy import strategy_on
        from memdp_storm.strategy.strategy import Strategy
        from memdp_storm.verifier.compatibility import check_fit

        given, budget = self._strategy(strategy), self._timed(timeout)
        if is_unlisted(self._source, given, budget):
            assert isinstance(given, Strategy)
            check_fit(given, self._source.part([(0,) * len(self._source.factors)]).build({}, None, budget))
            return given.controller(seed)
        model = self._builder.whole(budget)
        check_fit(own := strategy_on(model, given, budget), model)
        return replace(own, graph=replace(own.graph, value_names=model.value_names), memdp=model).controller(seed)

    def export(
        self,
        format: Format,
        path: PathLike,
        *,
        strategy: Strategy | PolicyFunction | PathLike | None = None,
        property: str | None = None,
        timeout: float | None = None,
    ) -> list[Path]:
        """Write the environments or a strategy for other tools, or draw them, and return the files.

        Args:
            format: One of those of the command `export`, such as "prism", "drn", "pomdp", "dot" or "table".
            path: A folder for "prism" and "drn", and otherwise a file.
            strategy: As for `verify`: write the Markov chains that it induces, or the strategy itself.
            property: For "dot": colour the winning regions of its objective.
            timeout: Seconds, after which `TimeLimitError` is raised.

        Example:
            >>> len(model.export("drn", "environments"))
            2
        """
        from memdp_storm.api.exports import Format, export

        return export(
            self._builder,
            arguments.one_of("the format", format, get_args(Format)),
            arguments.path_of("the output", path),
            None if strategy is None else self._strategy(strategy),
            None if property is None else one_property(self._source, property),
            self._mode,
            self._timed(timeout),
        )

    def _prior(self, given: Prior | None) -> Prior:
        return given if given is not None else "model" if self._source.weights else "uniform"

    def _timed(self, timeout: float | None, jobs: int | None = None) -> Budget:
        return arguments.timed(self._budget, timeout, jobs)

    def _strategy(self, given: object) -> Strategy | Policy:
        """A strategy treats unequal actions as when it was made, unless this model was told otherwise."""
        from memdp_storm.strategy.policy import FunctionPolicy, TablePolicy, is_table
        from memdp_storm.strategy.strategy import Strategy

        if callable(given):
            return FunctionPolicy(given, self._mode)
        if isinstance(given, str | os.PathLike):
            path = arguments.path_of("the strategy", given)
            if is_table(path):
                return TablePolicy(path, self._mode, self._budget.limits)
            given = Strategy.load(path, self._budget.limits)
        strategy = arguments.instance("the strategy", given, Strategy, "a Strategy, a function or a file's path")
        return replace(strategy, unequal_actions=self._chosen_mode or strategy.unequal_actions)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {counted(self.size, 'environment')}>"

    def _repr_html_(self) -> str:
        from memdp_storm.api.preview import preview

        return preview(self._builder, self._budget)
