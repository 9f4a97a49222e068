"""Automata as people keep them: graphs, nested dictionaries, transition tables and tables of rows."""
