"""The interface of a graph, and the plain data that the other packages pass around."""
