"""Turn what the readers in `formats` return into a checked `Family`, which the store's writer takes.

`switch_table` checks the switches, numbers their modes (`id_numbering`), spools them to disk and sorts them
(`external_sort`). `mode_table` and `linear_system` check what is given for each mode, and `linear_weights` computes
weights from matrices. `family_assembly` joins all of these. `automaton_builder` prepares the user's automaton, and
`reachable` lists an implicit graph so that it can be stored.
"""
