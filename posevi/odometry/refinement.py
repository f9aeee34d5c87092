"""Bundle adjustment of the map."""

from posevi.odometry.map import Map
from posevi.odometry.steps import Settings
from posevi.vision.misalignment import Misalignment


def refine_latest(map: Map, misalignment: Misalignment, noise_px: float, settings: Settings) -> Map:
    return map


def refine_all(map: Map, misalignment: Misalignment, noise_px: float, settings: Settings) -> Map:
    return map
