"""The objective of a reward property."""

from collections.abc import Sequence
from fractions import Fraction

from memdp_storm.language.properties.path_formulas import bounded_range, path_formula, structure_name
from memdp_storm.language.semantics.resolver import Resolver
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import Accumulation, Chain, Expression, Name, Query, Type
from memdp_storm.model.formula import Temporal
from memdp_storm.model.objective import ExpectedReward
from memdp_storm.support.errors import InputError, UnsupportedError

_FORMS = ["a reward is asked of F a, C<=k, C, I=k, Cdiscount=0.9 or C<=k discount=0.9"]


def expected_reward(
    query: Query, resolver: Resolver, structures: Sequence[str]
) -> tuple[ExpectedReward, dict[str, Expression]]:
    """The objective, and what the atom of its target means, if it has one."""
    written = query.objective
    if isinstance(written, Name) and written.name in ("S", "LRA"):
        raise UnsupportedError(f"long-run average rewards ({written.name}) are not supported", written.place, _FORMS)
    if isinstance(query.structure, Chain) and any(name.startswith('"') for name in names_in(query.structure)):
        raise UnsupportedError("ratios of rewards are not supported", query.structure.place)
    structure = structure_name(query.structure, structures, resolver, query.place)
    if isinstance(written, Accumulation):
        return _accumulated(structure, written, resolver), {}
    assert isinstance(written, Expression)
    match path_formula(written, resolver, structures):
        case Temporal("F", (str(target),), 0, None, None), atoms:
            return ExpectedReward(structure, goal=target), atoms
        case Temporal("F", (str(),)), _:
            raise UnsupportedError("the reward until a target with a bound is not supported", written.place, _FORMS)
        case Temporal(), _:
            raise UnsupportedError("the reward of an LTL formula is not supported", written.place, _FORMS)
    raise InputError("a state formula has no expected reward", written.place, _FORMS)


def _accumulated(structure: str, written: Accumulation, resolver: Resolver) -> ExpectedReward:
    is_instantaneous = written.operator == "I"
    steps = None
    if written.steps is not None:
        if not is_instantaneous and written.bound not in ("<=", "<"):
            raise UnsupportedError("cumulative rewards with a lower bound are not supported", written.place, _FORMS)
        _, steps = bounded_range(written.bound, [written.steps], resolver)
    discount = Fraction(1)
    if written.discount is not None:
        discount = Fraction(resolver.value(written.discount, Type.DOUBLE, "a discount"))
        if not 0 < discount <= 1:
            raise InputError(f"the discount {show_value(discount)} is outside (0, 1]", written.discount.place)
    return ExpectedReward(structure, steps=steps, discount=discount, instantaneous=is_instantaneous)
