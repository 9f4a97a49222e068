"""Linear algebra with proved error bounds. The fits, on which nothing rests, are in `approximate`."""
