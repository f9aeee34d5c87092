"""Rotations, poses and camera models."""

from posevi.geometry.arrays import Array, Mask
from posevi.geometry.camera import Camera
from posevi.geometry.pose import Pose
from posevi.geometry.rig import RectifiedRig, Rig

__all__ = ["Array", "Camera", "Mask", "Pose", "RectifiedRig", "Rig"]
