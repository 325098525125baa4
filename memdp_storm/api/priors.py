"""A prior over the environments, from the ways in which users write one."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any, TypeAlias

from memdp_storm.api.arguments import wrong
from memdp_storm.api.reports.report import environments_text
from memdp_storm.language.semantics.values import exact_value
from memdp_storm.support.errors import InputError, option, suggestion
from memdp_storm.support.labelled_data import by_label, is_series

Weight: TypeAlias = float | Fraction
Prior: TypeAlias = str | Iterable[Weight] | Mapping[str, Weight]

_FORMS = (
    "a prior is 'uniform', 'model', one weight for each environment (0.2,0.8), or weights by name (NAME:0.2,NAME:0.8)"
)
_NAMED = re.compile(r"(.*)[:=]([^:=]*)", re.DOTALL)


def weights_of(
    prior: Prior,
    environments: Sequence[str],
    own: tuple[Fraction, ...] | None = None,
    row_labels: Sequence[Hashable] = (),
) -> tuple[Fraction, ...]:
    """One weight an environment, scaled to sum to 1. Among weights by name, a missing one is 0.

    `own` are the weights that came with the model, which the prior "model" stands for. `row_labels` are the index
    of the data frame that the environments came from.
    """
    if isinstance(prior, str) and prior.strip() == "model":
        if own is None:
            notes = ["they come from a POMDPX file, or from the column 'weight' of a table of environments", _FORMS]
            raise InputError(f"{option('--prior', 'model')} needs weights, and this model has none", notes=notes)
        return own
    given = _read(prior, environments) if isinstance(prior, str) else prior
    if is_series(given):
        given = _read_series(given, environments, row_labels)
    elif isinstance(given, Mapping) and len(named := _names(given, environments)) == len(set(named)):
        given = dict(zip(named, given.values(), strict=True))
    if isinstance(given, Mapping):
        if unknown := given.keys() - set(environments):
            raise _unknown(min(map(str, unknown)), environments)
        given = [given.get(name, 0) for name in environments]
    if not isinstance(given, Iterable) or isinstance(given, set | frozenset | bytes) or getattr(given, "ndim", 1) != 1:
        raise wrong("the prior", "'uniform', a list of weights or weights by name", prior)
    weights = [_weight(each) for each in given]
    if len(weights) != len(environments):
        message = f"the prior needs one weight for each environment: {len(environments)}, not {len(weights)}"
        raise InputError(message, notes=[f"the environments are {environments_text(environments)}"])
    if not (total := sum(weights)):
        raise InputError("the weights of the prior are all 0")
    return tuple(weight / total for weight in weights)


def _read(text: str, environments: Sequence[str]) -> Sequence[object] | Mapping[str, object]:
    if text.strip() == "uniform":
        return [1] * len(environments)
    pieces = [piece.strip() for piece in text.split(",")]
    return _by_name(pieces, environments) if _NAMED.fullmatch(text) else pieces


def _names(labels: Iterable[object], environments: Sequence[str]) -> list[str]:
    """A label is the name of an environment, or the value of their only parameter."""
    spellings = {name.rpartition("=")[2]: name for name in environments if "," not in name}
    spellings |= {name: name for name in environments}
    return [spellings.get(str(label), str(label)) for label in labels]


def _read_series(
    series: Any, environments: Sequence[str], row_labels: Sequence[Hashable]
) -> Sequence[object] | Mapping[str, object]:
    """By its labels. Mere row numbers are those of the environments' frame, if they fit it, or else positions."""
    labels = list(series.index)
    names = _names(labels, environments)
    if series.index.name is None and all(isinstance(label, Integral) for label in labels):
        if len(set(labels)) == len(labels) == len(row_labels) and set(labels) == set(row_labels):
            return list(series.loc[list(row_labels)])
        are_names, is_ascending = set(names) <= set(environments), labels == sorted(labels)
        if labels == list(range(len(labels))) or (is_ascending and not are_names):
            return list(series)
        if not are_names or (is_ascending and len(names) == len(environments) and names != list(environments)):
            notes = ["label it by the environments' names, or pass its .to_list() to match it by position"]
            raise InputError("the prior is a Series whose numbers don't say which weight is whose", notes=notes)
    return dict(by_label(series.set_axis(names), "the prior"))


def _by_name(pieces: list[str], environments: Sequence[str]) -> dict[str, object]:
    """Names hold commas and `=` themselves, so an entry ends only where it is a known name with a weight."""
    known, longest = set(environments), max(name.count(",") for name in environments) + 1
    weights: dict[str, object] = {}
    entry: list[str] = []
    for piece in pieces:
        entry.append(piece)
        match = _NAMED.fullmatch(",".join(entry))
        if match and (name := match[1].strip()) in known:
            if name in weights:
                raise InputError(f"the prior gives the environment {name} two weights")
            weights[name], entry = match[2], []
        elif len(entry) == longest:
            break
    if (rest := ",".join(entry)) in known:
        raise InputError(f"the prior gives the environment {rest} no weight", notes=[_FORMS])
    if entry:
        raise _unknown(match[1] if (match := _NAMED.fullmatch(rest)) else rest, environments)
    return weights


def _weight(given: object) -> Fraction:
    try:
        value = exact_value(given, "a weight")
    except InputError:
        raise wrong(
            "a weight of the prior", "a number", given, [*suggestion(str(given), ["uniform", "model"]), _FORMS]
        ) from None
    if isinstance(value, bool) or value < 0:
        raise wrong("a weight of the prior", "a number of at least 0", given)
    return Fraction(value)


def _unknown(name: str, environments: Sequence[str]) -> InputError:
    notes = [*suggestion(name, environments[:1000]), f"the environments are {environments_text(environments)}", _FORMS]
    return InputError(f"the prior names {name!r:.60}, which is no environment", notes=notes)
