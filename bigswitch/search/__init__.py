"""Cycle searches, one algorithm a file. They propose; `certify` decides."""
