from bigswitch.ingest.automaton_builder import read_automaton as read_automaton  # FORWARD
