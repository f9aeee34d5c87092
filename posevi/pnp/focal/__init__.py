"""The pose of a camera whose focal length is unknown."""

from posevi.pnp.focal.estimate import estimate_with_focal, warm_up

__all__ = ["estimate_with_focal", "warm_up"]
