"""The layout of the street: where its houses, cars, trees and lamps stand."""

from collections.abc import Iterable, Iterator

import numpy as np

from posevi.datasets.demo import furniture, light, road, route
from posevi.datasets.demo.cars import car, moving_shadow
from posevi.datasets.demo.houses import house
from posevi.datasets.demo.paint import rgb
from posevi.datasets.demo.panel import Panel
from posevi.datasets.demo.route import STREET_LENGTH, place
from posevi.geometry import Pose

_LEFT, _RIGHT = -1, 1
_PARKED = (  # distance, side, colour
    (16.0, _RIGHT, 0x2F5FA8),
    (15.5, _LEFT, 0xD9DBDC),
    (30.0, _RIGHT, 0xC9CCD0),
    (33.0, _LEFT, 0x3B4652),
    (39.0, _LEFT, 0xE0B030),
    (42.0, _RIGHT, 0x7A2830),
    (51.0, _LEFT, 0x4C7A6A),
    (56.0, _RIGHT, 0xE4E2DA),
    (63.0, _LEFT, 0xB8BCC2),
    (74.0, _RIGHT, 0x34507C),
)
_TREES = {_LEFT: (27, 46, 68, 90), _RIGHT: (19.5, 36, 50, 66, 84, 102)}
_LAMPS = {_LEFT: (19.5, 37, 57, 79), _RIGHT: (11, 43, 59, 76)}


class Street:
    """The whole scene. Constructing it paints and lights every texture."""

    def __init__(self) -> None:
        rng = np.random.default_rng(4)
        self._still = [light.sky()]
        standing = [*_houses(rng), *_parked_cars(), *_furniture(rng)]
        sun = light.sun_view([panel for panel in standing if not panel.darkens])
        while standing:  # each unlit texture is released at once, to save memory
            self._still.append(light.lit(standing.pop(), sun))
        self._still += (light.lit(panel, sun) for panel in _road(rng))
        self._car_from_street = route.street_from_oncoming_car(0).inverse()
        oncoming = [*car(rgb(0xC8281E), "SO 3"), moving_shadow()]
        at_start = _moved(oncoming, self._car_from_street.inverse())
        self._oncoming = [light.lit(panel, None) for panel in at_start]

    def at(self, frame: int) -> list[Panel]:
        motion = route.street_from_oncoming_car(frame) @ self._car_from_street
        return [*self._still, *_moved(self._oncoming, motion)]


def _road(rng: np.random.Generator) -> Iterator[Panel]:
    for start in np.arange(0, STREET_LENGTH + road.SLICE, road.SLICE).tolist():
        yield from road.road_slice(start, 0.8 * _texel(start), rng)


def _houses(rng: np.random.Generator) -> Iterator[Panel]:
    for side, number in ((_LEFT, 0), (_RIGHT, 19)):
        distance = 3.0
        while distance < STREET_LENGTH:
            length, offset = rng.uniform(6.5, 9.5), side * rng.uniform(9.0, 9.9)
            ends = [place(along, offset) for along in (distance, distance + length)]
            yield from _house_between(ends[::-side], number, _texel(distance), rng)
            distance, number = distance + length, number + 1
    for number, offset in enumerate((-12, -4, 4)):  # the row that closes the view
        ends = [place(STREET_LENGTH, across) for across in (offset, offset + 8)]
        yield from _house_between(ends, number, _texel(STREET_LENGTH), rng)


def _house_between(
    ends: list[Pose], number: int, texel: float, rng: np.random.Generator
) -> Iterator[Panel]:
    left, right = ends
    front = right.translation - left.translation
    width = float(np.linalg.norm(front))
    x, y, _ = front / width
    street_from_house = Pose([[x, -y, 0], [y, x, 0], [0, 0, 1]], left.translation)
    return _moved(house(number, width, texel, rng), street_from_house)


def _parked_cars() -> Iterator[Panel]:
    for number, (distance, side, colour) in enumerate(_PARKED):
        where = place(distance, side * (road.KERB - 1.05), 0 if side == _RIGHT else 180)
        yield from _moved(car(rgb(colour), f"SE {301 + 67 * number}"), where)


def _furniture(rng: np.random.Generator) -> Iterator[Panel]:
    boughs = [furniture.foliage(rng) for _ in range(3)]
    for side in (_LEFT, _RIGHT):
        for distance in _TREES[side]:
            yield from _moved(furniture.tree(boughs, rng), place(distance, side * 6.5))
        for distance in _LAMPS[side]:
            yield from _moved(furniture.lamp(), place(distance, side * 6.1))
    yield from _moved(furniture.speed_sign(), place(26, 6.1))


def _texel(distance: float) -> float:
    """The size of a texel in metres, which is larger where the camera never comes close."""
    return 0.02 if distance < 62 else 0.045


def _moved(panels: Iterable[Panel], pose: Pose) -> Iterator[Panel]:
    return (panel.moved(pose) for panel in panels)
