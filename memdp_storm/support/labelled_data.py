"""pandas' Series and frames, whose labels say what each entry is for. pandas itself is never imported."""

from collections.abc import Hashable, Sequence
from typing import Any

from memdp_storm.support.errors import InputError


def is_series(given: object) -> bool:
    return hasattr(given, "axes") and hasattr(given, "items") and getattr(given, "ndim", None) == 1


def by_label(given: Any, role: str) -> Any:
    """A Series as a dictionary. Anything else stays as it is."""
    if not is_series(given):
        return given
    if len(entries := dict(given.items())) < len(given):
        raise InputError(f"the Series for {role} has the label {given.index[given.index.duplicated()][0]!r} twice")
    return entries


def by_name(given: Any, role: str) -> Any:
    """`by_label` where a list is allowed too: a Series counts as a list unless all its labels are texts."""
    is_named = is_series(given) and all(isinstance(label, str) for label in given.index)
    return by_label(given, role) if is_named else given


def aligned(given: Any, *orders: Sequence[Sequence[Hashable]]) -> Any:
    """A Series or frame with each axis sorted, if its labels are 0, 1, ... or those of one of that axis's `orders`."""
    if not (hasattr(given, "axes") and hasattr(given, "take")):
        return given
    for axis, (labels, named) in enumerate(zip(given.axes, orders, strict=False)):
        position = {label: number for number, label in enumerate(labels)}
        for order in (*named, range(len(labels))):
            if len(order) == len(labels) and position.keys() == set(order):
                given = given.take([position[label] for label in order], axis=axis)
                break
    return given
