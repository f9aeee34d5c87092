"""The flags that select a recording, and supply what its own files do not state."""

from pathlib import Path
from typing import Annotated

import typer

from posevi.cli import options
from posevi.datasets import Hints
from posevi.errors import InputError
from posevi.vision import DEPTHS, FEATURES

Data = Annotated[
    Path | None,
    options.path(
        "--data",
        "PATH",
        "A recording or a folder of them: KITTI, EuRoC, TUM-VI, TUM RGB-D, plain folders of "
        "images, or a ROS bag. Default: KITTI_ROOT, then data/, then the built-in demo drive.",
    ),
]
Cameras = Annotated[
    list[Path] | None,
    options.path(
        "--camera",
        "FILE",
        "The calibration, in place of the recording's own: of the stereo rig, of each camera in "
        "turn, or of the colour camera of RGB-D.",
    ),
]
Baseline = Annotated[
    float | None,
    options.positive(
        "--baseline", "METRES", "The distance between the cameras, in place of the calibration's."
    ),
]
DepthScale = Annotated[
    float | None,
    options.positive(
        "--depth-scale",
        "N",
        "A depth image's units in a metre. Default: 1000 for integers, 1 for floats, 5000 for TUM.",
    ),
]
Topics = Annotated[
    str | None,
    typer.Option(
        "--topics",
        metavar="A,B",
        help="A bag's left and right, or colour and depth. Default: found by their names.",
    ),
]
Colour = Annotated[
    bool | None,
    typer.Option(
        "--colour/--grey",
        help="Which of KITTI's pairs of cameras to use. Default: grey if present.",
        show_default=False,
    ),
]
Features = Annotated[
    str, options.choice("--features", FEATURES, "Lucas-Kanade tracking, or ORB or SIFT matching.")
]
Depth = Annotated[
    str | None,
    options.choice(
        "--depth", DEPTHS, "Where the 3D points come from. Default: stereo, else the depth image."
    ),
]
Calibrate = Annotated[
    bool,
    typer.Option(
        "--calibrate/--no-calibrate",
        help="Find a rig's misalignment, or a rolling shutter, in the images and correct it.",
    ),
]


def given_hints(
    depth: str | None,
    camera: list[Path] | None,
    camera_name: str | None,
    fisheye: bool,
    baseline: float | None,
    depth_scale: float | None,
    topics: str | None,
) -> Hints:
    names = () if topics is None else tuple(topics.replace(",", " ").split())
    if topics is not None and len(set(names)) != 2:
        raise InputError("--topics takes two topics with a comma: LEFT,RIGHT or COLOUR,DEPTH.")
    return Hints(depth, tuple(camera or ()), camera_name, fisheye, baseline, depth_scale, names)
