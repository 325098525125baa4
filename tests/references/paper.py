"""The paper's qualitative algorithms, line by line: slow, and sharing no code with the product.

An MEMDP here maps each state to its actions, and an action maps each environment to a distribution.
An MDP maps each state to the supports of its actions.
"""

from functools import cache

WIN, LOSE = "q_win", "q_lose"


def almost_sure_parity(table, environments=None):
    """Algorithm 1."""
    priority = priorities_of(table)

    @cache
    def as_parity(knowledge):
        return almost_sure_in_revealed_form(revealed_form(table, knowledge, as_parity), knowledge, priority) - {WIN}

    return as_parity(knowledge_of(table, environments))


def limit_sure_parity(table, environments=None):
    """Algorithm 2, with the last step playing only actions that stay within T_e in every environment."""
    priority = priorities_of(table)

    @cache
    def ls_parity(knowledge):
        if len(knowledge) == 1:
            return almost_sure_parity(table, knowledge)
        memdp = revealed_form(table, knowledge, ls_parity)

        replaced = set()
        for component in maximal_end_components(union_of(memdp, knowledge)):
            partition = distinguishing_partition(memdp, component, knowledge)
            if partition and component <= ls_parity(partition[0]) & ls_parity(partition[1]):
                replaced |= component
        memdp = with_winning_sinks(memdp, replaced, knowledge)

        target = set()
        for environment in knowledge:
            others_win = ls_parity(knowledge - {environment}) | {WIN}
            target |= mdp_almost_sure_parity(union_of(restricted(memdp, others_win), [environment]), priority)

        reaching = dict.fromkeys(memdp, 1) | {WIN: 0}
        return almost_sure_in_revealed_form(with_winning_sinks(memdp, target, knowledge), knowledge, reaching) - {WIN}

    return ls_parity(knowledge_of(table, environments))


def almost_sure_safety(table, safe, environments=None):
    """The algorithm of the section on safety."""

    @cache
    def as_safety(knowledge):
        memdp = revealed_form(table, knowledge, as_safety)
        return mdp_almost_sure_safety(union_of(memdp, knowledge), {*safe, WIN}) - {WIN}

    return as_safety(knowledge_of(table, environments))


def almost_sure_in_revealed_form(memdp, knowledge, priority):
    """The loop of Algorithm 1."""
    while True:
        winning = set.intersection(*(mdp_almost_sure_parity(union_of(memdp, [e]), priority) for e in knowledge))
        kept = mdp_almost_sure_safety(union_of(memdp, knowledge), winning)
        if kept == set(memdp):
            return kept
        memdp = restricted(memdp, kept)


def knowledge_of(table, environments):
    return frozenset(table.environments if environments is None else environments)


def priorities_of(table):
    return dict(enumerate(table.priority)) | {WIN: 0, LOSE: 1}


def revealed_form(table, knowledge, region):
    """M[knowledge] with each revealing transition t led to WIN if its target is in `region(K_t)`, else to LOSE."""

    def redirected(state, action, environment):
        distribution = {}
        for target, probability in table.delta[environment][state][action].items():
            if probability:
                having = frozenset(e for e in knowledge if table.delta[e][state][action].get(target))
                if having != knowledge:
                    target = WIN if target in region(having) else LOSE
                distribution[target] = distribution[target] + probability if target in distribution else probability
        return distribution

    memdp = {sink: [{e: {sink: 1} for e in knowledge}] for sink in (WIN, LOSE)}
    for state in table.states:
        actions = range(len(table.delta[0][state]))
        memdp[state] = [{e: redirected(state, action, e) for e in knowledge} for action in actions]
    return memdp


def with_winning_sinks(memdp, states, knowledge):
    return memdp | {state: [{e: {WIN: 1} for e in knowledge}] for state in states}


def restricted(memdp, states):
    """Only `states`, and only the actions that stay among them in every environment."""
    return {
        state: [action for action in memdp[state] if all(each.keys() <= states for each in action.values())]
        for state in states
    }


def union_of(memdp, environments):
    """The MDP ∪_e M[e]; for one environment, M[e]."""
    return {
        state: [{target for e in environments for target in action[e]} for action in actions]
        for state, actions in memdp.items()
    }


def distinguishing_partition(memdp, component, knowledge):
    """(K_1, K_2) as induced by some distinguishing transition of the component, or None."""
    for actions in restricted(memdp, component).values():
        for action in actions:
            for target, probability in action[min(knowledge)].items():
                same = frozenset(e for e in knowledge if action[e].get(target) == probability)
                if same != knowledge:
                    return same, knowledge - same
    return None


def mdp_almost_sure_safety(mdp, safe):
    kept = set(mdp) & set(safe)
    while (smaller := {state for state in kept if any(support <= kept for support in mdp[state])}) != kept:
        kept = smaller
    return kept


def mdp_almost_sure_reachability(mdp, target):
    kept = set(mdp)
    while True:
        reaching = set(target)
        while more := {q for q in kept - reaching if any(each <= kept and each & reaching for each in mdp[q])}:
            reaching |= more
        if reaching == kept:
            return kept
        kept = reaching


def mdp_almost_sure_parity(mdp, priority):
    good = set()
    for even in {priority[state] for state in mdp if priority[state] % 2 == 0}:
        for component in maximal_end_components({q: mdp[q] for q in mdp if priority[q] >= even}):
            if any(priority[state] == even for state in component):
                good |= component
    return mdp_almost_sure_reachability(mdp, good)


def maximal_end_components(mdp):
    """Their sets of states; the actions of each are those that stay within it."""
    components, candidates = [], [set(mdp)]
    while candidates:
        states = mdp_almost_sure_safety(mdp, candidates.pop())
        successors = {q: set().union(*(each for each in mdp[q] if each <= states)) for q in states}
        reach = {state: reachable(successors, state) for state in states}
        parts = {frozenset(other for other in reach[state] if state in reach[other]) for state in states}
        (components if len(parts) == 1 else candidates).extend(map(set, parts))
    return components


def reachable(successors, state):
    seen, waiting = {state}, [state]
    while waiting:
        new = successors[waiting.pop()] - seen
        seen |= new
        waiting += new
    return seen
