"""The MEMDP as one PRISM POMDP, which draws the environment in its first step and then hides it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from memdp_storm.language.printers.environment import without_additions
from memdp_storm.language.printers.portable import declared_names, fresh_name, portable_text
from memdp_storm.language.printers.workarounds import without_quirks
from memdp_storm.language.semantics.parameters import in_each_environment
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.semantics.substitution import substitute
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import (
    Assignment,
    Chain,
    Command,
    Definition,
    Expression,
    Literal,
    ModelFile,
    Module,
    Name,
    Operation,
    Type,
    Update,
    Value,
    Variable,
    joined,
)
from memdp_storm.support.budget import without_collection
from memdp_storm.support.errors import InputError, MemdpWarning


@without_collection()
def pomdp_text(program: Program, prior: Sequence[Fraction] | None = None) -> str:
    """The model's variables are observable. Its commands wait until the label "started" holds.

    Without a `prior`, the draw is uniform.
    """
    if program.kind == "dtmc":
        raise InputError("a dtmc can't be exported as a POMDP: it has no choices", program.place)
    if program.initial is not None:
        notes = ["a POMDP has one initial state: give each variable its own initial value"]
        raise InputError("a model with an init block can't be exported as a POMDP", program.initial.place, notes)
    translation = _Translation(program, prior or [Fraction(1, len(program.environments))] * len(program.environments))
    model = without_quirks(translation.model())
    return portable_text(model, [translation.phase, *(variable.name for variable in program.variables)])


class _Translation:
    """Phase 0 draws the environment. If initial values in modules depend on it, phase 1 sets them."""

    def __init__(self, program: Program, prior: Sequence[Fraction]) -> None:
        self.program, self.prior = program, prior
        self.taken = declared_names(program.written)
        self.plain = without_additions(program)
        self.taken |= declared_names(self.plain)
        self.initial = {each.name: each.initial for each in program.variables if each.initial is not None}
        self.unsettled = {name for name, initial in self.initial.items() if names_in(initial)}
        self.last_phase = 2 if self.unsettled - {variable.name for variable in program.globals} else 1
        self.phase, self.start = self._fresh("phase"), self._fresh("start")
        self.started = self._in_phase(self.last_phase)

    def model(self) -> ModelFile:
        plain = self.plain
        chooser, decoders = self._chooser()
        dependent = {each.name: each.value for each in plain.constants if each.value and names_in(each.value)}
        modules = [module for module in plain.modules if isinstance(module, Module)]
        rewards = (
            replace(block, cases=tuple(replace(case, guard=self._once_started(case.guard)) for case in block.cases))
            for block in plain.rewards
        )
        return ModelFile(
            kind="pomdp",
            constants=tuple(constant for constant in plain.constants if constant.name not in dependent),
            formulas=(*decoders, *(Definition(name, value) for name, value in dependent.items()), *plain.formulas),
            globals=tuple(map(self._variable, self.program.globals)),
            modules=(chooser, *map(self._module, modules, self.program.modules)),
            labels=(*map(self._label, plain.labels), Definition(self._fresh("started"), self.started)),
            rewards=tuple(rewards),
        )

    def _chooser(self) -> tuple[Module, list[Definition]]:
        """The module that draws, and a formula for each double parameter, whose variable holds a position in a list."""
        environments = self.program.environments
        variables, decoders = [_ranging(self.phase, [0, self.last_phase])], []
        drawn: dict[str, Sequence[Value]] = {self.phase: [1] * len(environments)}
        for name, declared in environments.parameters.items():
            values = environments.columns[name].tolist()
            if declared is Type.DOUBLE:
                positions = {value: position for position, value in enumerate(dict.fromkeys(values))}
                parameter, name = name, self._fresh(f"{name}_index")
                decoders.append(Definition(parameter, _look_up(Name(name), list(positions), 0)))
                values = [positions[value] for value in values]
            variables.append(_ranging(name, values))
            drawn[name] = values
        shared = [variable.name for variable in self.program.globals if variable.name in self.unsettled]
        drawn |= {name: in_each_environment(self.initial[name], environments).tolist() for name in shared}
        updates = tuple(
            Update(Literal(weight), tuple(map(Assignment, drawn, map(Literal, row))))
            for weight, *row in zip(self.prior, *drawn.values(), strict=True)
            if weight
        )
        action = "" if shared else self._fresh("draw")  # PRISM lets only unlabelled commands write global variables
        commands = [Command(action, self._in_phase(0), updates)]
        if self.last_phase == 2:
            commands.append(self._starting([Assignment(self.phase, Literal(2))]))
        return Module(self._fresh("environment"), tuple(variables), tuple(commands)), decoders

    def _module(self, written: Module, checked: Module) -> Module:
        commands = [replace(command, guard=self._once_started(command.guard)) for command in written.commands]
        if unsettled := [variable.name for variable in checked.variables if variable.name in self.unsettled]:
            commands.append(self._starting([Assignment(name, self.initial[name]) for name in unsettled]))
        return Module(written.name, tuple(map(self._variable, checked.variables)), tuple(commands))

    def _variable(self, variable: Variable) -> Variable:
        """With a range that serves all environments, and the initial value of the first."""
        environments = self.program.environments
        return replace(
            variable,
            low=variable.low and Literal(int(in_each_environment(variable.low, environments).min())),
            high=variable.high and Literal(int(in_each_environment(variable.high, environments).max())),
            initial=substitute(self.initial[variable.name], environments.values(0)),
        )

    def _label(self, label: Definition) -> Definition:
        """Until the start, a label holds if it holds initially in every environment."""
        meaning = self.program.labels.get(label.name)
        if meaning is None or not any(name in self.unsettled or name not in self.initial for name in names_in(meaning)):
            return label
        holds = in_each_environment(substitute(meaning, self.initial), self.program.environments)
        if holds.all():
            return replace(label, value=joined("|", [Operation("!", (self.started,)), label.value]))
        if holds.any():
            text = (
                f'the label "{label.name}" holds initially in some environments only; in the POMDP it is false at first'
            )
            warnings.warn(text, MemdpWarning, stacklevel=2)
        return replace(label, value=self._once_started(label.value))

    def _starting(self, assignments: list[Assignment]) -> Command:
        return Command(self.start, self._in_phase(1), (Update(Literal(1), tuple(assignments)),))

    def _once_started(self, condition: Expression) -> Expression:
        conjunction = isinstance(condition, Chain) and condition.operators[0] == "&"
        return joined("&", [self.started, *(condition.operands if conjunction else [condition])])

    def _in_phase(self, phase: int) -> Expression:
        return joined("=", [Name(self.phase), Literal(phase)])

    def _fresh(self, wanted: str) -> str:
        name = fresh_name(wanted, self.taken)
        self.taken.add(name)
        return name


def _ranging(name: str, values: Sequence[Value]) -> Variable:
    """A variable that can hold the values, and starts at the first."""
    if isinstance(values[0], bool):
        return Variable(name, Type.BOOL, None, None, Literal(values[0]))
    return Variable(name, Type.INT, Literal(min(values)), Literal(max(values)), Literal(values[0]))


def _look_up(index: Name, values: list[Value], first: int) -> Expression:
    """The value at `index`, counted from `first`, by bisection: Storm's stack can't hold a long chain."""
    half = len(values) // 2
    if not half:
        return Literal(values[0])
    below = joined("<", [index, Literal(first + half)])
    return Operation("?", (below, _look_up(index, values[:half], first), _look_up(index, values[half:], first + half)))
