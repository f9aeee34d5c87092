"""A picture's pose against a printed target."""

from posevi.locating.targets.specs import parse_target
from posevi.locating.targets.target import Target

__all__ = ["Target", "parse_target"]
