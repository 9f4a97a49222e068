"""The functions that a user calls. Each checks its arguments, runs the floors below, and words the result."""
