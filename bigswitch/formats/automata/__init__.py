"""Readers for the automaton that constrains the switching signal.

It may be a graph, nested dictionaries, a transition table, or rows of source, target and mode. `automaton_sources` is
the entry point. Every reader returns a table with a row for each transition, and `ingest.automaton_builder` then looks
up the modes.
"""
