"""TUM RGB-D: ``rgb`` and ``depth``, each with a list of its times, and ``groundtruth.txt``."""

import re
from functools import cached_property

from posevi.datasets.calibration import from_folder
from posevi.datasets.joining import Series, join_files
from posevi.datasets.recording import RGBD, Calibrated, Hints, Pair, Recording
from posevi.datasets.truth import Truth, read_truth
from posevi.errors import InputError
from posevi.formats.cameras import CalibratedCamera
from posevi.formats.file_tree import Tree, content_of, lines_of
from posevi.formats.text import decode
from posevi.geometry import Camera

_KINECT = re.compile(r"(?:freiburg|(?<![a-z])fr)_?([123])(?!\d)", re.IGNORECASE)
_ROW = re.compile(r"\d\S*[\s,;]+\S.*\.[a-z]", re.IGNORECASE)
_SIZE = (640, 480)

# fx, fy, cx, cy and the distortion of each colour camera, as Sturm et al. publish them.
_PUBLISHED = {
    "1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": ((535.4, 539.2, 320.1, 247.6), ()),
}


def find(place: Tree, name: str, hints: Hints) -> Recording | None:
    names = place.names()
    if not {"rgb", "depth"} <= names:
        return None
    is_tums = _KINECT.search(name) or all(_lists_images(place, one) for one in ("rgb", "depth"))
    return TumRgbd(name, place) if is_tums else None


def _lists_images(place: Tree, sensor: str) -> bool:
    """Whether ``rgb.txt`` or ``depth.txt`` is a list of times and files, and not some note."""
    try:
        return any(_ROW.match(line) for _, line in lines_of(place / f"{sensor}.txt"))
    except InputError:
        return False


class TumRgbd(Recording):
    source = "tum-rgbd"
    kinds = (RGBD,)
    depth_scale = 5000.0

    def __init__(self, name: str, folder: Tree) -> None:
        super().__init__(name, folder)
        self._folder = folder

    def pair(self, kind: str) -> Pair:
        return self._pair

    def calibration(self, kind: str, hints: Hints) -> Calibrated:
        if kinect := _KINECT.search(self.name) or _KINECT.search(self._heading()):
            (fx, fy, cx, cy), distortion = _PUBLISHED[kinect[1]]
            K: list[list[float]] = [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]
            return CalibratedCamera(Camera.from_opencv(K, distortion), _SIZE)
        lacking = (
            f"{self} is in TUM's RGB-D layout, but its name does not say which camera took it: "
            "freiburg1, 2 or 3. Give the folder its name back, or the calibration with --camera."
        )
        return from_folder(self._folder, kind, hints, lacking)

    def truth(self, hints: Hints) -> Truth:
        frames = sorted(self._pair.left.frames)
        return read_truth(self._folder / "groundtruth.txt", frames, self.times())

    def _heading(self) -> str:
        """The comments at the top of ``rgb.txt``, which give the recording's original name."""
        file = self._folder / "rgb.txt"
        text = decode(*content_of(file)) if file.is_file() else ""
        return "".join(re.findall(r"^# file:.*", text, re.MULTILINE))

    @cached_property
    def _pair(self) -> Pair:
        folder, depths = self._folder, self._folder / "depth"
        colour = Series.all_in(folder / "rgb", folder / "rgb.txt")
        return join_files(colour, Series.of_depth(depths, depths.names(), folder / "depth.txt"))
