"""Simulation of a switched system under a schedule, and the check of its Lyapunov function against its envelope.

`scenario` says what is to be run, `dynamics` runs it, `envelope` bounds the Lyapunov function along
the run, and `trajectory` holds the result.
"""
