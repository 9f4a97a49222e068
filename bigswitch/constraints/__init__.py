"""What makes a switching signal admissible, and the product automaton whose paths are those signals."""
