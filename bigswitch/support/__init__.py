"""Helpers that know nothing of switched systems: errors, limits, files, progress, parallel work and Numba kernels."""
