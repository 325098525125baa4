"""Bounds on the value, and the gap problem, by point-based search over beliefs.

Let V(q, b) be the best expected payoff from state q when the environment is drawn from the belief b. It is convex in
b, and the value is its minimum over b at the initial state (Bordais and Raskin, 2026). This is not the paper's
procedure for the gap problem, which is in `bounded_memory`. It borrows limit-sure winning, MCECs and `purge`.

Read in this order:

    solver          the cases that need no search; `knowledge_product` for costs that may be infinite
    search          the outer loop, a column generation: pick a prior, have a method tighten the bounds there, and mix
    master_problem  that loop's state for one start, and `criteria` its linear programmes
    macro_actions   what can be done in a state with a given belief support, in the units of `scaled_problem`
    controller      the finite-state controller, whose nodes have alpha vectors and whose leaves are `policies`
    lower_bound     the best of those alpha vectors for a belief
    portfolio       the methods that tighten the bounds, `interpolation/` and `lattice/`, and their turns
    faces           upper bounds from a few environments at a time
    synthesis       from the controller to a strategy
    answers         from `bounds` to the answer, in the user's terms

`if_known` is the full-information bound of QMDP: an environment's own value, which is V at a corner of the simplex. A
*mass* is a belief that is not normalised. *Weights* are the prior that a round searches from. The *gap* lies between
the bounds on V at those weights, and the *width* between the bounds on the value.

Arrays are indexed by these, where each row has several of the next column:

    in the model      state              choice        edge
    macro_actions     state and support  macro-action  successor
    controller        node               its only one  link
    interpolation/    point              action        posterior
    lattice/          node               action        branch
"""
