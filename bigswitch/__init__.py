"""Stabilizing switching signals for switched systems with millions of subsystems."""
