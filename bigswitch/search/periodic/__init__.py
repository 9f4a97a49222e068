"""The method `product`: a search for the periodic schedule whose monodromy matrix has the least spectral rate.

`product_method` is the entry. It runs `beam_search` on a `region` of the graph, and for an
objective or a longest period goes on with `objective_search`. A *stay* is a mode with its dwell.
"""
