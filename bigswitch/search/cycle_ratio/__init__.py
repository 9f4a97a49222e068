"""The exact searches for a negative cycle and for the minimum cycle ratio. They end with a cycle or a proof.

Start reading at `dinkelbach`, which has the plan, and `parametric_costs`, which has the notation.
`ratio_methods` connects the searches to `design` and `analyze`.
"""
