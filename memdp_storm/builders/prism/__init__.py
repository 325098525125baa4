"""Models in PRISM's language, explored once for all environments and in exact arithmetic.

An environment is called a member here, as in `model.family`. `shared_graph` leads a build: `parameter_terms` takes
the parameters out of the expressions, `exploration` finds the states with the help of `successors`, and `choices`
and `rewards` make the arrays of a `Family`. `diagnosis` words the errors.
"""
