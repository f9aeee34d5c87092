"""From a stream of frames to a trajectory and a map."""

from posevi.odometry.api import Odometry

__all__ = ["Odometry"]
