"""Point clouds in the PLY format, which MeshLab, CloudCompare and Open3D read."""

import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array

_VERTEX = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])


def format_ply(points: Array, colours: NDArray[np.uint8]) -> bytes:
    """A binary file of (N, 3) points and their (N, 3) red, green and blue."""
    vertices = np.empty(len(points), _VERTEX)
    vertices["position"], vertices["colour"] = points, colours
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(points)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header\n",
    ]
    return "\n".join(header).encode() + vertices.tobytes()
