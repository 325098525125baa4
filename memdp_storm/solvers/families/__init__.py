"""Bounds on the worst-case value of a family, without listing its members. Start at `search.py`.

Lower bounds are those of strategies, proved over boxes of members (`boxes`). Upper bounds are the values of a few
members (`members`, `subfamily`). Both rest on `total_reward` and on the value solver; the rest is heuristic.
"""
