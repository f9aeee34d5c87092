"""The kinetic metric: the Gauss-Newton matrix, with its points or its views eliminated."""
