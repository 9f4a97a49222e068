"""The search on the matrices themselves."""
