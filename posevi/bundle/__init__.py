"""Bundle adjustment: many poses and their points at once."""

from posevi.bundle.api import adjust, warm_up
from posevi.bundle.result import BundleResult

__all__ = ["BundleResult", "adjust", "warm_up"]
