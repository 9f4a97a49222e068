"""The searches for cycles.

A method is a function of the type `request.Run`, with a row in the table of `methods`. It gets a `Request`,
proposes a cycle or a proof, and returns the `Answer` that `judge` gives to its proposal.

- `walks` has the randomized walks, which read only the modes that they visit.
- `cycle_ratio` has the exact searches for a negative cycle and for the minimum cycle ratio.
- `periodic` searches on the matrices themselves, for a stable product over a period.
- `jsr` bounds the constrained joint spectral radius, for `analyze`.
"""
