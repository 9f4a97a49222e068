"""Bounds on the constrained joint spectral radius: the fastest growth of the state under any admissible signal.

`refinement` alternates between `lower_bound`, which finds periodic signals that grow fast, and
`upper_bound`, which fits quadratic norms to the graphs of `path_complete`. Throughout, a *state* is
one of the product automaton, and a *rate* is the log of a growth factor per step.
"""
