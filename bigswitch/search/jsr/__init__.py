"""The worst of all admissible signals, from the matrices: a real one from below, and norms from above."""
