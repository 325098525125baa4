"""Properties in words."""

from memdp_storm.language.properties.property import Property
from memdp_storm.language.semantics.values import show_value
from memdp_storm.model.formula import HoaFile, Temporal
from memdp_storm.model.objective import ExpectedReward, Parity
from memdp_storm.model.question import Operator, Question
from memdp_storm.support.text import counted

_RELATIONS = {">=": "at least", ">": "above", "<=": "at most", "<": "below"}


def in_words(asked: Property, *, with_prior: bool = False, memory: int | None = None, regret: bool = False) -> str:
    question = asked.question
    who = "one strategy" if memory is None else f"one strategy with {counted(memory, 'memory value')}"
    where = "on average under the prior" if with_prior else "in every environment"
    opening = "Does every strategy" if question.operator is Operator.EVERY else f"Can {who}"
    bound = bound_in_words(question)
    if not asked.has_direction and not regret:
        return f"What is {quantity_in_words(asked, 'a run')}{f' {where}' * with_prior}?"
    if regret:
        best = "least" if question.complements else "most"
        return f"How close can {who} keep {quantity_in_words(asked)} to the {best} that each environment allows?"
    if isinstance(asked.goal, ExpectedReward):
        if bound:
            return f"{opening} keep {quantity_in_words(asked)} {bound} {where}?"
        return f"How {'low' if question.complements else 'high'} can {who} keep {quantity_in_words(asked)} {where}?"
    aim = objective_in_words(asked)
    if bound:
        return f"{opening} {aim} with probability {bound} {where}?"
    return {
        Operator.ALMOST_SURE: f"Can {who} {aim} with probability 1 {where}?",
        Operator.LIMIT_SURE: f"Can {who} {aim} with probability as close to 1 as you like {where}?",
        Operator.MAX: f"With what probability can {who} {aim} {where}?",
        Operator.MIN: f"How low can {who} keep the probability to {aim} {where}?",
    }[question.operator]


def bound_in_words(question: Question) -> str | None:
    if question.relation and question.threshold is not None:
        return f"{_RELATIONS[question.relation]} {show_value(question.threshold)}"
    return None


def infinity_in_words(asked: Property, disabled_loses: bool) -> str | None:
    """A sentence on how the property's quantity comes to be infinite, if it can."""
    if not isinstance(goal := asked.goal, ExpectedReward):
        return None
    causes = []
    if goal.goal is not None:
        causes.append(f"never reaches {_atom(goal.goal) if isinstance(goal.goal, str) else 'the target'}")
    elif goal.steps is None and goal.discount == 1:
        causes.append("collects rewards for ever")
    causes += ["is lost by a disabled action"] * disabled_loses
    return f"An infinite value means that, with positive probability, a run {' or '.join(causes)}." if causes else None


def quantity_in_words(asked: Property, subject: str = "it") -> str:
    """What the property measures, as a noun phrase. `subject` is what reaches a goal: by default, the strategy."""
    if not isinstance(goal := asked.goal, ExpectedReward):
        return f"the probability to {objective_in_words(asked)}"
    reward = _reward(goal.structure)
    if isinstance(goal.goal, str):
        return f"the expected {reward} until {subject} reaches {_atom(goal.goal)}"
    if goal.instantaneous:
        return f"the expected {reward} at step {goal.steps}"
    horizon = "" if goal.steps is None else f" over {counted(goal.steps, 'step')}"
    if goal.discount < 1:
        return f"the expected {reward}{horizon} with discount {show_value(goal.discount)}"
    return f"the expected total {reward}{horizon}"


def _reward(structure: str) -> str:
    """An unnamed structure is called by its number, as in `#1`."""
    return "reward" if structure == "#1" else f"reward {structure}" if structure[:1] == "#" else f'reward "{structure}"'


def objective_in_words(asked: Property) -> str:
    """The objective as a verb phrase."""
    match asked.goal:
        case Parity(priorities):
            return f'meet the parity condition "{priorities}"'
        case HoaFile(path):
            return f"satisfy the automaton {path.name}"
        case Temporal("F", (str(goal),)) as formula:
            return f"reach {_atom(goal)}{_steps(formula)}"
        case Temporal("G", (str(safe),)) as formula:
            return f"keep {_atom(safe)} true{_steps(formula, 'for') or ' for ever'}"
        case Temporal("U", (str(safe), str(goal))) as formula:
            return f"keep {_atom(safe)} true until it reaches {_atom(goal)}{_steps(formula)}"
    return "satisfy this formula"


def _atom(name: str) -> str:
    """A state formula's name is its text in parentheses; any other is a label's."""
    if not name.startswith("("):
        return f'"{name}"'
    return name if len(name) <= 60 else f"{name[:56]}...)"


def _steps(formula: Temporal, preposition: str = "within") -> str:
    if formula.reward is not None:
        bounds = [f"at least {formula.first}"] * bool(formula.first)
        bounds += [f"at most {formula.last}"] * (formula.last is not None)
        return f" while the {_reward(formula.reward)} so far is {' and '.join(bounds)}" if bounds else ""
    if formula.last is None:
        return f" from step {formula.first} on" if formula.first else ""
    if formula.first:
        return f" in the steps {formula.first} to {formula.last}"
    return f" {preposition} {counted(formula.last, 'step')}"
