"""The environments: each named one with each value of every other parameter.

They are kept as a product, and only parameters that depend on each other are listed together, as one factor.
"""

import math
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TypeAlias

import numpy as np

from memdp_storm.language.flag_values import progression
from memdp_storm.language.semantics.environment_table import TableRow
from memdp_storm.language.semantics.evaluation import Column, EvaluationError, evaluate, evaluate_rows
from memdp_storm.language.semantics.given_environments import normalised
from memdp_storm.language.semantics.program import Environments
from memdp_storm.language.semantics.resolver import Resolver, Varies
from memdp_storm.language.semantics.values import exact_value, show_value, typed_value
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import (
    Expression,
    Literal,
    ModelFile,
    NamedEnvironment,
    Parameter,
    Span,
    Type,
    Value,
)
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning, Place, suggestion, worded
from memdp_storm.support.limits import check_count

ONLY_ENVIRONMENT = "default"  # the name, in a model with no parameter
_LARGEST_PRODUCT = 2**256  # environments: sets of them are handled by recursion over the factors

Row: TypeAlias = tuple[str, tuple[Value, ...]]  # an environment's name, and the values of its first few parameters


def given_values(given: object, parameter: Parameter, limits: Limits) -> Sequence[Value]:
    """The distinct values for a parameter, from one Python value or from any collection of them."""
    given = given.tolist() if isinstance(given, np.ndarray) and not given.ndim else given
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    most = limits.environments + 1
    values: Sequence[object] = given[:most] if isinstance(given, range) else list(islice(given, most))
    check_count(len(values), limits, parameter.place)
    if isinstance(given, set | frozenset):
        values = sorted(exact_value(value, parameter.name) for value in values)
    return _distinct(values, parameter)


def environment_factors(
    model: ModelFile, resolver: Resolver, given: Mapping[str, Sequence[Value]], table: Sequence[TableRow] = ()
) -> tuple[Environments, ...]:
    """`given` and the columns of `table` override the values that the model has for a parameter."""
    tabled = table[0].values.keys() if table else set()
    domains = {
        each.name: _Domain(each, None if each.name in tabled else each.values, resolver, given.get(each.name))
        for each in model.parameters
    }
    for named in model.environments:
        _check_settings(named, domains)
    overridden = given.keys() | tabled
    titles = [
        replace(named, settings=tuple(each for each in named.settings if each.name not in overridden))
        for named in model.environments
    ]
    untitled = [NamedEnvironment("", (), model.place)]
    titles = titles if any(named.settings for named in titles) else untitled
    constraints = [
        (resolver.resolve(each, Type.BOOL, "'env where'", Varies.WITH_ENVIRONMENT), each.place)
        for each in model.constraints
    ]
    groups = _groups(domains, titles, tabled, [condition for condition, _ in constraints], resolver)
    factors: list[Environments] = []
    for names in groups:
        own = {name: domain for name, domain in domains.items() if name in names}
        factor = _listed(own, *((untitled, ()) if factors else (titles, table)), resolver, model.place)
        for condition, place in constraints:
            if own.keys() >= set(names_in(condition)):
                factor = factor.subset(np.flatnonzero(in_each_environment(condition, factor)))
                if not factor:
                    raise InputError("no environment satisfies this", place)
        factors.append(factor)
    if math.prod(map(len, factors)) > _LARGEST_PRODUCT:
        raise LimitError("these values make more than 2^256 environments", model.place)
    return tuple(factors)


def _groups(
    domains: Mapping[str, "_Domain"],
    titles: Sequence[NamedEnvironment],
    tabled: Collection[str],
    constraints: Sequence[Expression],
    resolver: Resolver,
) -> list[set[str]]:
    """The parameters of each factor. The first has those that the named environments and the table set.

    The other parameters are divided into runs of neighbours, so that the product has the order of the declarations.
    """
    settings = [setting for named in titles for setting in named.settings]
    count = Counter(setting.name for setting in settings)
    leading = {*tabled, *(name for name in count if count[name] == len(titles))}
    rest = [name for name in domains if name not in leading]
    position = dict.fromkeys(leading, 0) | {name: number for number, name in enumerate(rest, 1)}
    links = [[position[each] for each in (name, *domain.inputs)] for name, domain in domains.items()]
    links += [[0, position[name]] for name, domain in domains.items() if domain.is_open]  # only a name can set it
    links += [[position[each] for each in names_in(condition)] or [0] for condition in constraints]
    for setting in settings:
        inputs = _Domain(domains[setting.name].parameter, [setting.value], resolver).inputs
        links.append([0, *(position[each] for each in (setting.name, *inputs))])
    tied = {number for link in links for number in range(min(link) + 1, max(link) + 1)}  # to the position before
    groups = [leading]
    for name in rest:
        if position[name] not in tied and groups[-1]:
            groups.append(set())
        groups[-1].add(name)
    return groups


def _listed(
    domains: Mapping[str, "_Domain"],
    titles: Sequence[NamedEnvironment],
    table: Sequence[TableRow],
    resolver: Resolver,
    place: Place,
) -> Environments:
    rows: list[Row] = []
    origins: list[int] = []  # by environment: its row of the table
    for named in titles:
        settings = {setting.name: setting.value for setting in named.settings}
        for origin, row in enumerate(table or [TableRow("", {}, None)]):
            titled = replace(named, name=",".join(filter(None, (named.name, row.name))))
            literals = {name: Literal(value) for name, value in row.values.items()}
            rows += _combinations(titled, settings | literals, domains, resolver, len(rows))
            origins += [origin] * (len(rows) - len(origins))
    if not rows:
        raise InputError("there is no environment: a parameter has no values", place)
    parameters = [domain.parameter for domain in domains.values()]
    columns = {each.name: _column([row[1][index] for row in rows], each) for index, each in enumerate(parameters)}
    names = tuple(name or ONLY_ENVIRONMENT for name, _ in rows)
    return Environments(names, {each.name: each.type for each in parameters}, columns, _weights(table, origins))


def in_each_environment(expression: Expression, environments: Environments) -> Column:
    """The values of an expression over parameters."""
    try:
        return evaluate_rows(expression, environments.columns, len(environments))
    except EvaluationError as error:
        raise InputError(error.message, error.place, [*where(environments, error.row), *error.notes]) from None


def where(environments: Environments, environment: int) -> list[str]:
    """A note that names the environment, if there are parameters."""
    return [f"in environment {environments.names[environment]}"] if environments.parameters else []


class _Domain:
    """The values of a parameter. They may depend on parameters that are declared before it: its `inputs`."""

    def __init__(
        self,
        parameter: Parameter,
        written: Sequence[Expression | Span] | None,
        resolver: Resolver,
        given: Sequence[Value] | None = None,
    ) -> None:
        if given is None and written is None and parameter.type is Type.BOOL:
            given = (False, True)
        self.parameter, self.limits = parameter, resolver.limits
        self.is_open = given is None and written is None
        self.options = [] if given else [self._resolved(option, resolver) for option in written or ()]
        self.inputs = names_in(*(part for option in self.options for part in option))
        self._known: dict[tuple[Value, ...], Sequence[Value]] = {(): given} if given else {}

    def values(self, earlier: Mapping[str, Value]) -> Sequence[Value]:
        if later := [name for name in self.inputs if name not in earlier]:
            message = f"the values of '{self.parameter.name}' use '{later[0]}', which must be declared before it"
            raise InputError(message, self.parameter.place)
        key = tuple(earlier[name] for name in self.inputs)
        if key not in self._known:
            self._known[key] = self._listed(earlier)
        return self._known[key]

    def _resolved(self, option: Expression | Span, resolver: Resolver) -> list[Expression]:
        """A single value; or low, high and perhaps a step."""
        name, declared = self.parameter.name, self.parameter.type
        if isinstance(option, Span) and declared is not Type.INT and not (option.step and declared is Type.DOUBLE):
            notes = ["list its values, as in {0.1, 0.5}, or give a step, as in {0.1..0.5:0.1}"]
            raise InputError(f"'{name}' is not an integer, so it has no such range", option.low.place, notes)
        parts = (option.low, option.high, option.step) if isinstance(option, Span) else (option,)
        role = f"a value of '{name}'"
        return [resolver.resolve(part, declared, role, Varies.WITH_ENVIRONMENT) for part in parts if part]

    def _listed(self, earlier: Mapping[str, Value]) -> Sequence[Value]:
        runs: list[Sequence[Value]] = []
        count = 0
        for option in self.options:
            low, *rest = (evaluate(part, earlier) for part in option)
            step = rest[1] if len(rest) > 1 else 1
            runs.append(progression(low, step, rest[0], self.limits, option[0].place) if rest else [low])
            count += len(runs[-1])
            check_count(count, self.limits, self.parameter.place)
        values = runs[0] if len(runs) == 1 else [value for run in runs for value in run]
        return _distinct(values, self.parameter) if values or not self.inputs else []


def _combinations(
    named: NamedEnvironment,
    settings: Mapping[str, Expression],
    domains: Mapping[str, _Domain],
    resolver: Resolver,
    before: int,
) -> list[Row]:
    """The environments under one name. `before` counts those under earlier names."""
    free = [domain for name, domain in domains.items() if name not in settings]
    if unset := [domain.parameter for domain in free if domain.is_open]:
        raise _no_values(unset[0], named)
    count = math.prod(len(domain.values({})) for domain in free if not domain.inputs)
    check_count(before + count, resolver.limits, named.place)
    rows: list[Row] = [(named.name, ())]
    for name, declared in domains.items():
        setting = _Domain(declared.parameter, [settings[name]], resolver) if name in settings else None
        extended: list[Row] = []
        for title, values in rows:
            earlier = dict(zip(domains, values, strict=False))
            if setting:
                extended.append((title, (*values, _set_value(setting, declared, earlier))))
            else:
                start = f"{title},{name}=" if title else f"{name}="
                extended += ((start + show_value(value), (*values, value)) for value in declared.values(earlier))
            check_count(before + len(extended), resolver.limits, declared.parameter.place)
        rows = extended
    return rows


def _set_value(setting: _Domain, declared: _Domain, earlier: Mapping[str, Value]) -> Value:
    [value] = setting.values(earlier)
    if not declared.is_open and value not in declared.values(earlier):
        message = f"{show_value(value)} is not among the values that '{declared.parameter.name}' is declared with"
        raise InputError(message, setting.options[0][0].place)
    return value


def _check_settings(named: NamedEnvironment, domains: Mapping[str, _Domain]) -> None:
    seen = set()
    for setting in named.settings:
        if setting.name not in domains:
            notes = suggestion(setting.name, domains) or [f"declare it, as in 'env double {setting.name};'"]
            raise InputError(f"'{setting.name}' is not a parameter", setting.place, notes)
        if setting.name in seen:
            raise InputError(f"'{setting.name}' is set twice", setting.place)
        seen.add(setting.name)


def _no_values(parameter: Parameter, named: NamedEnvironment) -> InputError:
    if named.name:
        return InputError(f"the environment '{named.name}' gives '{parameter.name}' no value", named.place)
    name = parameter.name
    setting = worded(command_line=f"--env '{name}={{...}}'", python=f'environments={{"{name}": [...]}}')
    notes = [f"list them after 'in', set it in an environments block, or use {setting}"]
    return InputError(f"the parameter '{parameter.name}' has no values", parameter.place, notes)


def _distinct(given: Sequence[object], parameter: Parameter) -> Sequence[Value]:
    name, place = parameter.name, parameter.place
    if not given:
        raise InputError(f"there is no environment: the set of values of '{name}' is empty", place)
    if isinstance(given, range) and parameter.type is Type.INT:
        return given
    values = list(dict.fromkeys(typed_value(value, parameter.type, name, place) for value in given))
    if len(values) < len(given):
        warnings.warn(f"{place}: a repeated value of '{name}' counts once", MemdpWarning, stacklevel=2)
    return values


def _column(values: list[Value], parameter: Parameter) -> Column:
    try:
        return np.array(values, {Type.BOOL: np.bool_, Type.INT: np.int64, Type.DOUBLE: object}[parameter.type])
    except OverflowError:
        raise InputError(f"a value of '{parameter.name}' is too large for an integer", parameter.place) from None


def _weights(table: Sequence[TableRow], origins: Sequence[int]) -> tuple[Fraction, ...] | None:
    """A row's weight is shared equally among its combinations with the other parameters."""
    if not table or table[0].weight is None:
        return None
    count = Counter(origins)
    shares = [Fraction(table[origin].weight or 0, count[origin]) for origin in origins]
    return normalised(shares, np.arange(len(shares)))
