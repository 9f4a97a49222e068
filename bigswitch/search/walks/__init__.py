"""The randomized walks, which look for a contractive cycle and read only the modes that they visit.

A walk that finds nothing proves nothing. `paper_walk` is Kundu's Algorithm 1, `closing_walk` departs
from it by closing as early as it can, and `constrained_walk` does that under rules. `walk_methods`
connects them to `design`.
"""
