"""Calibration files. A file's geometry is used in full, or an error names what is not supported.

`files` parses any calibration into a tree of named values, `search` finds the cameras in that tree,
and `common_keys` reads each camera. A tool with its own syntax or conventions has its own module.
"""

from posevi.formats.cameras.calibrated import CalibratedCamera, fit_camera, fit_rig
from posevi.formats.cameras.colmap import colmap_camera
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
