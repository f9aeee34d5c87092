"""A picture's pose against a printed target."""

from posevi.locating.targets.specs import parse_target
from posevi.locating.targets.target import Detection, Target

__all__ = ["Detection", "Target", "parse_target"]
