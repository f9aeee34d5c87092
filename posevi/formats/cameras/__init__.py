"""Calibration files. Whatever one says about geometry is used, or the file is refused by name.

`files` turns any of them into a tree of named values, `search` finds the cameras in the tree, and
`usual_keys` reads each, with a small module for every tool that has ways of its own.
"""

from posevi.formats.cameras.calibrated import CalibratedCamera
from posevi.formats.cameras.colmap import colmap_camera
from posevi.formats.cameras.image_size import fit_camera, fit_rig
from posevi.formats.cameras.reading import (
    from_camera_info,
    read_all_calibrated,
    read_calibrated,
    read_camera,
)
from posevi.formats.cameras.stereo import read_rig, rig_of

__all__ = [
    "CalibratedCamera",
    "colmap_camera",
    "fit_camera",
    "fit_rig",
    "from_camera_info",
    "read_all_calibrated",
    "read_calibrated",
    "read_camera",
    "read_rig",
    "rig_of",
]
