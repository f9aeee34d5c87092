"""The flags that select a recording, and supply what its own files do not state."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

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
        "images, a video, or a ROS bag. Default: KITTI_ROOT, then data/, then the demo drive.",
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
        help="A bag's left and right, or colour and depth. Default: found by their content.",
    ),
]


def _series(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="PATTERN", help=help)


Images = Annotated[
    str | None,
    _series(
        "--images",
        "The left or colour images: a folder, a wildcard pattern in quotes or a video, relative "
        "to --data. Default: found by their content.",
    ),
]
RightImages = Annotated[str | None, _series("--right-images", "With --images: the right images.")]
DepthImages = Annotated[str | None, _series("--depth-images", "With --images: the depth images.")]
SideBySide = Annotated[
    bool,
    typer.Option("--side-by-side", help="Each image or video frame holds the left and right view."),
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


def with_images(
    hints: Hints, images: str | None, right: str | None, depth: str | None, side_by_side: bool
) -> Hints:
    """Add the flags that say which files are what."""
    if "" in (images, right, depth):
        raise InputError("The value of --images, --right-images or --depth-images is empty.")
    if (right or depth) and not images:
        raise InputError("--right-images and --depth-images go with --images. Name those too.")
    if side_by_side and (right or depth):
        raise InputError("--side-by-side finds both views in --images. Name no other images.")
    return replace(
        hints, images=images, right_images=right, depth_images=depth, side_by_side=side_by_side
    )
