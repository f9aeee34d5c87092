"""Robust least squares on SO(3)×Rⁿ, for any problem that implements `problem.Problem`.

`descent` is the one local optimiser, and `ransac` the one search for inliers.
"""
