"""The kinetic metric: the Gauss-Newton Hessian, with its points or its views eliminated."""
