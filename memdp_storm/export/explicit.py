"""One environment, or the chain that a strategy induces in it, with all its states spelled out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from memdp_storm.builders.explicit.exact_arrays import constant
from memdp_storm.builders.sums import INITIAL_PROBABILITY
from memdp_storm.export.names import identifiers
from memdp_storm.graph.mdp import Mdp
from memdp_storm.language.printers.portable import fresh_name
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.numbers import Numbers, NumberTable
from memdp_storm.model.rewards import PartRewards
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Ints, offsets_of, owners, spans
from memdp_storm.support.text import printable
from memdp_storm.verifier.chain_solver import bottom_states
from memdp_storm.verifier.compatibility import closed_loop
from memdp_storm.verifier.exploration import ChainTooLargeError
from memdp_storm.verifier.induced_chain import InducedChain, chains_of


@dataclass(frozen=True, eq=False)
class ExportedModel:
    mdp: Mdp
    actions: list[str] | None  # by choice; None in a Markov chain
    initial: list[int]
    variables: tuple[str, ...]
    boolean: tuple[bool, ...]  # by variable
    valuations: Ints  # a row for each state
    labels: dict[str, Flags]
    remarks: list[str]  # for the head of the file
    rewards: dict[str, PartRewards] = field(default_factory=dict)
    initial_distribution: Numbers | None = None  # by state

    def structures(self) -> dict[str, PartRewards]:
        """The rewards by identifiers. PRISM and DRN have no initial distribution, so it comes last among them."""
        names = identifiers(self.rewards, [INITIAL_PROBABILITY])
        structures = {names[name]: structure for name, structure in self.rewards.items()}
        if self.initial_distribution:
            nothing = constant(Fraction(0), len(self.mdp.first_branch) - 1)
            structures[INITIAL_PROBABILITY] = PartRewards(self.initial_distribution, nothing)
        return structures

    def comments(self) -> list[str]:
        remarks = self.remarks + [
            f'The rewards "{name}" of a choice are the mean of those of its transitions'
            for name, structure in self.structures().items()
            if structure.is_averaged
        ]
        if self.initial_distribution:
            remarks.append(f'The initial state is drawn: weigh the value of each by its reward "{INITIAL_PROBABILITY}"')
        return [f"// {printable(remark)}" for remark in remarks]

    def choices(self) -> Iterator[list[tuple[str, list[tuple[int, Fraction]]]]]:
        """For each state, each of its choices: the action, and the targets in order with their probabilities."""
        mdp = self.mdp
        first_choice, first = mdp.first_choice.tolist(), mdp.first_branch.tolist()
        numbers = [mdp.numbers[index] for index in mdp.probability.tolist()]
        branches = list(zip(mdp.target.tolist(), numbers, strict=True))
        for state in range(mdp.states):
            yield [
                (self.actions[choice] if self.actions else "", sorted(branches[first[choice] : first[choice + 1]]))
                for choice in range(first_choice[state], first_choice[state + 1])
            ]


def environments(model: Memdp, budget: Budget) -> Iterator[ExportedModel]:
    """Each environment as an MDP, on the states that it can be in."""
    transitions = model.transitions
    choice_of = owners(transitions.first_distribution)
    for environment, name in enumerate(model.environments):
        budget.check()
        distribution = np.flatnonzero(transitions.users >> environment & 1)
        choice = choice_of[distribution]
        states, source = np.unique(transitions.source[choice], return_inverse=True)
        row, branch = spans(transitions.first_branch, distribution)
        mdp = Mdp(
            offsets_of(source, len(states)),
            offsets_of(row, len(choice)),
            np.searchsorted(states, transitions.target[branch]),
            transitions.probability[branch],
            transitions.numbers,
        )
        starts = sorted(state for state, users in model.initial.items() if users >> environment & 1)
        yield ExportedModel(
            mdp,
            [transitions.actions[action] for action in transitions.action[choice].tolist()],
            np.searchsorted(states, starts).tolist(),
            model.variables,
            model.boolean,
            model.valuations[states],
            _labels(model, environment, states),
            [f"Environment {name}", *_value_names(model)],
            {
                name: PartRewards(_in(by_state, states, environment), _in(by_choice, choice, environment), is_averaged)
                for name, (by_state, by_choice, is_averaged) in model.rewards.items()
            },
            _in(model.initial_distribution, states, environment) if model.initial_distribution else None,
        )


def _in(table: NumberTable, rows: Ints, environment: int) -> Numbers:
    return table.lookup(rows, np.full(len(rows), environment))


def _value_names(model: Memdp) -> list[str]:
    return [
        f"The values of {variable}: {', '.join(f'{value} is {name}' for value, name in enumerate(names))}"
        for variable, names in model.value_names.items()
    ]


def induced_chains(strategy: Strategy, model: Memdp, budget: Budget) -> Iterator[ExportedModel]:
    """The chain in each environment. Its steps are the model's, so that any property can be checked on it."""
    loop = closed_loop(strategy, model, budget)
    chains = chains_of(loop, range(len(model.environments)), budget)
    for name in model.environments:
        try:
            induced = next(chains)
        except ChainTooLargeError as error:
            notes = [f"in environment {name}", "verify can still estimate what the strategy achieves"]
            raise ChainTooLargeError(error.message, notes=notes) from None
        remarks = [f"The Markov chain that a strategy induces in environment {name}", str(strategy)]
        yield _chain(loop.model, induced, induced.state == loop.lost, [*remarks, *_value_names(model)])


def _chain(model: Memdp, induced: InducedChain, lost: Flags, remarks: list[str]) -> ExportedModel:
    states, environment = induced.state.copy(), induced.environment
    states[lost] = states[0]  # for its values only
    labels = {name: holds & ~lost for name, holds in _labels(model, environment, states).items()}
    for name, priority in model.priorities.items():
        label = fresh_name(f"{name}_won", labels)
        labels[label], _ = bottom_states(induced.chain, np.where(lost, 1, priority[states]))
        remarks.append(f'parity "{name}" has the probability P=? [F "{label}"]')
    if lost.any():
        label = fresh_name("disabled", labels)
        labels[label] = lost
        remarks.append(f'A run that plays a disabled action is lost, and ends in the state "{label}"')
    rewards = {
        name: PartRewards(induced.state_rewards(by_state), induced.choice_rewards(by_choice), is_averaged)
        for name, (by_state, by_choice, is_averaged) in model.rewards.items()
    }
    starts, drawn = induced.starts(), None
    initial = sorted(state for start in starts for state in start)
    if model.initial_distribution:
        position = np.minimum(np.arange(len(states)), len(initial))
        drawn = Numbers(position, (*(starts[0][state] for state in initial), Fraction(0)))
    valuations = model.valuations[states]
    return ExportedModel(
        induced.chain, None, initial, model.variables, model.boolean, valuations, labels, remarks, rewards, drawn
    )


def _labels(model: Memdp, environment: int, states: Ints) -> dict[str, Flags]:
    """The model's own, and "p_0", "p_1" and so on for the priorities "p"."""
    labels = {
        name: (holds[states] >> environment & 1).astype(bool)
        for name, holds in model.labels.items()
        if name not in BUILT_IN_LABELS
    }
    for name, priority in model.priorities.items():
        for value in np.unique(priority).tolist():
            labels[fresh_name(f"{name}_{value}", labels)] = priority[states] == value
    return labels
