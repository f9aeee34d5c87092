"""Robust least squares on SO(3)×Rⁿ, for any problem that supplies its residuals."""
