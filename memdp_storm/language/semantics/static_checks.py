"""From a syntax tree, and the values that its user gives, to a checked program."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from memdp_storm.language.semantics.environment_table import table_rows
from memdp_storm.language.semantics.given_environments import Given, GivenEnvironments, named_environments
from memdp_storm.language.semantics.modules import (
    check_initial_values,
    check_system,
    check_writes,
    resolve_module,
    resolve_variable,
)
from memdp_storm.language.semantics.parameters import environment_factors, given_values
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Program, Scope, combinations
from memdp_storm.language.semantics.renamed_modules import plain_modules
from memdp_storm.language.semantics.resolver import Resolver, Varies, declared_twice, with_values
from memdp_storm.language.syntax.tree import (
    Case,
    Cases,
    Constant,
    Definition,
    Literal,
    ModelFile,
    Module,
    Name,
    NamedEnvironment,
    Operation,
    Parameter,
    RenamedModule,
    Span,
    Type,
    Value,
    Variable,
    quoted,
)
from memdp_storm.support.budget import Limits, without_collection
from memdp_storm.support.errors import InputError, Place, option, suggestion, worded
from memdp_storm.support.limits import DEFAULT_LIMITS


@without_collection()
def check_model(
    model: ModelFile,
    constants: Mapping[str, object] | None = None,
    environments: Given = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Program:
    """`constants` has one value for a name, and a name that `environments` has values for becomes a parameter."""
    _check_blocks(model)
    bounds = _hole_bounds(model)
    outside = GivenEnvironments.of(environments)
    types = {each.name: each.type for each in model.constants} | {each.name: each.type for each in model.parameters}
    table = [] if outside.table is None else table_rows(outside.table, types, limits)
    model, given = _with_given(model, constants or {}, outside.values, table[0].values if table else (), limits)
    modules = plain_modules(model)
    variables = [*model.globals, *(variable for module in modules for variable in module.variables)]
    resolver = _resolver(model, variables, bounds, limits)
    parameters = {each.name: each.type for each in model.parameters}
    factors = environment_factors(model, resolver, given, table)
    if outside.names:
        listed = combinations(factors, parameters, limits, model.place)
        factors = (listed.subset(named_environments(listed.names, outside.names, model.place)),)
    labels = {each.name: resolver.resolve(Name(quoted(each.name), each.place), Type.BOOL, "") for each in model.labels}
    program = Program(
        place=model.place,
        kind=model.kind,
        parameters=parameters,
        factors=factors,
        limits=limits,
        globals=tuple(resolve_variable(variable, model, resolver) for variable in model.globals),
        modules=tuple(resolve_module(module, model, resolver) for module in modules),
        initial=model.initial and resolver.resolve(model.initial, Type.BOOL, "the init block"),
        labels=labels,
        priorities={block.name: _priorities(block, resolver) for block in model.priorities},
        rewards={
            block.name or f"#{position}": _cases(block, Type.DOUBLE, "a reward", resolver)
            for position, block in enumerate(model.rewards, 1)
        },
        scope=Scope(),
        written=model,
    )
    check_writes(program)
    check_initial_values(program)
    written = _in_order_of_use(replace(model, modules=modules), bounds, resolver)
    return replace(program, written=written, scope=_scope(program, written, resolver))


def _check_blocks(model: ModelFile) -> None:
    if not model.modules:
        raise InputError("the model has no module", model.place)
    _check_distinct("the module", model.modules)
    _check_distinct("the environment", model.environments)
    _check_distinct("the priorities block", model.priorities)
    _check_distinct("the rewards block", [block for block in model.rewards if block.name])
    check_system(model)
    for label in model.labels:
        if label.name in BUILT_IN_LABELS:
            raise InputError(f"the label {quoted(label.name)} is built in: choose another name", label.place)


def _check_distinct(kind: str, declarations: Iterable[Module | RenamedModule | NamedEnvironment | Cases]) -> None:
    places: dict[str, Place] = {}
    for declaration in declarations:
        if declaration.name in places:
            raise declared_twice(f"{kind} '{declaration.name}'", declaration.place, places[declaration.name])
        places[declaration.name] = declaration.place


def _with_given(
    model: ModelFile,
    constants: Mapping[str, object],
    environments: Mapping[str, object],
    columns: Collection[str],
    limits: Limits,
) -> tuple[ModelFile, dict[str, Sequence[Value]]]:
    """The model with its constants fixed or made parameters, and the values that override those of its parameters."""
    known = [each.name for each in model.constants] + [each.name for each in model.parameters]
    for flag, names in ((option("--const"), constants), (option("--env"), environments)):
        for name in names:
            if name not in known:
                notes = suggestion(str(name), known) or [f"it has {', '.join(known[:12]) or 'none'}"]
                raise InputError(f"{flag} sets '{name}', but the model has no such constant", model.place, notes)
    if both := [name for name in constants if name in environments]:
        raise InputError(f"'{both[0]}' is set by both {option('--const')} and {option('--env')}", model.place)
    if both := [name for name in columns if name in constants or name in environments]:
        flag = option("--const" if both[0] in constants else "--env")
        raise InputError(f"'{both[0]}' is set by both {flag} and the table of environments", model.place)
    varied = {*environments, *columns}
    opened = [
        Parameter(each.name, each.type, None, place=each.place) for each in model.constants if each.name in varied
    ]
    fixed = with_values((each for each in model.constants if each.name not in varied), constants)
    if missing := [each for each in fixed if each.value is None]:
        raise _missing(missing)
    parameters = (*opened, *model.parameters)
    values = {name: [value] for name, value in constants.items()} | dict(environments)
    given = {each.name: given_values(values[each.name], each, limits) for each in parameters if each.name in values}
    return replace(model, constants=tuple(fixed), parameters=parameters), dict(given)


def _missing(constants: list[Constant]) -> InputError:
    names = ", ".join(f"'{constant.name}'" for constant in constants)
    first, several = constants[0], len(constants) > 1
    one, many = {Type.BOOL: ("true", "{true,false}"), Type.INT: ("2", "0:3"), Type.DOUBLE: ("0.5", "{0.1,0.5}")}[
        first.type
    ]
    fixed = worded(command_line=f"--const {first.name}={one}", python=f'constants={{"{first.name}": ...}}')
    varied = worded(command_line=f"--env '{first.name}={many}'", python=f'environments={{"{first.name}": [...]}}')
    notes = [f"fix it with {fixed},", f"or let it differ between environments with {varied}"]
    message = f"the constants {names} have no value" if several else f"the constant {names} has no value"
    return InputError(message, first.place, notes)


def _hole_bounds(model: ModelFile) -> list[Constant]:
    """PAYNT gives each hole `h` the constants `h_MIN` and `h_MAX`."""
    bounds = []
    for hole in model.parameters:
        if hole.hole and hole.values and hole.type is not Type.BOOL:
            ends = [
                end for each in hole.values for end in ((each.low, each.high) if isinstance(each, Span) else (each,))
            ]
            for function in ("min", "max"):
                value = Operation(function, (*ends, ends[0]), hole.place)
                bounds.append(Constant(f"{hole.name}_{function.upper()}", hole.type, value, hole.place))
    return bounds


def _resolver(model: ModelFile, variables: list[Variable], optional: list[Constant], limits: Limits) -> Resolver:
    resolver = Resolver(limits)
    labels = [replace(label, name=quoted(label.name)) for label in model.labels]
    definitions: list[Constant | Definition] = [*model.constants, *model.formulas, *labels]
    for parameter in model.parameters:
        resolver.declare(parameter.name, parameter.type, Varies.WITH_ENVIRONMENT, parameter.place)
    for definition in definitions:
        resolver.define(definition)
    for variable in variables:
        resolver.declare(variable.name, variable.type, Varies.WITH_STATE, variable.place)
    for constant in optional:
        if constant.name not in resolver:
            resolver.define(constant)
    for definition in definitions:
        resolver.meaning(definition.name)
    return resolver


def _cases(block: Cases, wanted: Type, role: str, resolver: Resolver) -> Cases:
    cases = (
        Case(
            resolver.resolve(case.guard, Type.BOOL, "a guard"), resolver.resolve(case.value, wanted, role), case.action
        )
        for case in block.cases
    )
    return replace(block, cases=tuple(cases))


def _priorities(block: Cases, resolver: Resolver) -> Cases:
    block = _cases(block, Type.INT, "a priority", resolver)
    for case in block.cases:
        if isinstance(case.value, Literal) and not 0 <= case.value.value < 2**31:
            raise InputError("a priority must lie between 0 and 2^31 - 1", case.value.place)
    return block


def _in_order_of_use(model: ModelFile, optional: list[Constant], resolver: Resolver) -> ModelFile:
    """With each constant as its value over the parameters, and each formula after those that it uses."""
    variables = {each.name for each in model.globals} | {each.name for each in model.parameters}
    variables |= {each.name for module in model.modules if isinstance(module, Module) for each in module.variables}
    formulas = {formula.name: formula for formula in model.formulas}
    constants = {each.name: each for each in (*optional, *model.constants) if each.name in resolver.meanings}
    used = [each for name, each in constants.items() if name not in formulas and name not in variables]
    return replace(
        model,
        constants=tuple(replace(each, value=resolver.meanings[each.name].expression) for each in used),
        formulas=tuple(formulas[name] for name in resolver.meanings if name in formulas),
    )


def _scope(program: Program, written: ModelFile, resolver: Resolver) -> Scope:
    names = [each.name for each in written.constants] + [each.name for each in written.formulas]
    meanings = {name: resolver.meanings[name].expression for name in names}
    return Scope(
        variables={variable.name: variable.type for variable in program.variables},
        constants={name: meaning.value for name, meaning in meanings.items() if isinstance(meaning, Literal)},
        parameters=program.parameters,
        formulas={name: meaning for name, meaning in meanings.items() if not isinstance(meaning, Literal)},
        labels=program.labels,
        priorities=tuple(program.priorities),
        rewards=tuple(program.rewards),
        dtmc=program.kind == "dtmc",
        paynt=any(parameter.hole for parameter in written.parameters),
    )
