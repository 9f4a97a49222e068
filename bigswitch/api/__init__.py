"""The functions that a user calls. Each checks its arguments, has the lower layers do the work, and adds a report."""
