"""Bounds on the value, and the gap problem, by point-based search over beliefs.

Let V(q, b) be the best expected payoff from state q when the environment is drawn from the belief b. It is convex in
b, and the value is its minimum over b at the initial state (Bordais and Raskin, 2026). Read in this order:

    valuation      the cases that need no search; `knowledge_product` for costs that may be infinite
    search, root   the outer loop: it picks prior weights, has a method tighten the bounds there, and mixes
    criteria       the linear programmes behind that loop: worst case, regret, prior, best average
    macro_actions  what can be done in a state with a given belief support, in the units of `scaled_problem`
    controller     the finite-state controller, whose nodes have alpha vectors and whose leaves are `policies`
    lower_bound    the best of those alpha vectors for a belief
    portfolio      the methods that tighten the bounds, `interpolation/` and `lattice/`, and their turns
    synthesis      from the controller to a strategy
    answers        from bounds to the answer, in the user's terms
"""
