"""From what a user writes to a member, without listing them all."""

from collections.abc import Sequence

from memdp_storm.model.family.family import Factor
from memdp_storm.model.family.member_sets import Member
from memdp_storm.support.errors import InputError, suggestion
from memdp_storm.support.text import listing


def member_named(factors: Sequence[Factor], wanted: str) -> Member:
    """The member with that name, or the only one that has all its parts, such as `calm` and `odd=2`."""
    if (member := _spelt_out(factors, wanted)) is not None:
        return member
    parts = set("".join(wanted.split()).split(","))
    offered = [[set(name.split(",")) for name in factor.names] for factor in factors]
    known = [set[str]().union(*each) for each in offered]
    if unknown := parts.difference(*known):
        notes = suggestion(min(unknown), sorted(set[str]().union(*known))[:10_000])
        example = ",".join(factor.names[0] for factor in factors)
        raise InputError(f"the model has no environment with '{min(unknown)}'", notes=[*notes, f"one is '{example}'"])
    values, open_factors = [], []
    for factor, names, own in zip(factors, offered, known, strict=True):
        matches = [value for value, name in enumerate(names) if parts & own <= name]
        if not matches:
            raise InputError(f"the model has no environment with '{','.join(sorted(parts & own))}'")
        if len(matches) > 1:
            open_factors.append([repr(factor.names[value]) for value in matches])
        values += matches
    if open_factors:
        notes = [f"add one of {listing(names)}" for names in open_factors]
        raise InputError(f"'{wanted}' names several environments", notes=notes)
    return tuple(values)


def _spelt_out(factors: Sequence[Factor], name: str) -> Member | None:
    if not factors:
        return None if name else ()
    for value, start in enumerate(factors[0].names):
        if f"{name},".startswith(f"{start},") and (rest := _spelt_out(factors[1:], name[len(start) + 1 :])) is not None:
            return (value, *rest)
    return None
