"""The method for many environments: search the exact beliefs, and bound the frontier by quadratic forms.

method           one round: solve the lattice, expand it, and hand its policy to the controller
supports         the belief supports, and the steps between them
belief_lattice   the exact beliefs, where histories with the same evidence share a node
values           Bellman backups and expected visits on the lattice
frontier         the bounds at beliefs that are not expanded
rollouts         sampled beliefs beyond the frontier, and the alpha vectors that suit them
quadratic_forms  upper bounds that hold for all beliefs of a support
semidefinite     the small semidefinite programme of one form's backup, and its certificate
visited_part     the nodes that a good strategy visits, pruned to those that matter
restricted_mdp   those nodes as a small MDP, whose policies become nodes of the controller
hash_index       the hash table of the lattice
"""
