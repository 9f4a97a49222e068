"""The checkers, on which every verdict rests. They search for nothing, and believe nothing that a search says."""
