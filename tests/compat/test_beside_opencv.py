"""Generated calls go to cv2 and to posevi. The answers must agree, and posevi's fit no worse."""

import copy
import functools
import inspect
import re

import cv2
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from posevi import Pose, compat
from tests.scenes import LENSES, cloud, make_camera, plane

pytestmark = pytest.mark.filterwarnings("ignore::posevi.compat.PoseWarning")

FUNCTIONS = [name for name in compat.__all__ if name.startswith("solve")]
FUNCTIONS += [f"fisheye.{name}" for name in compat.fisheye.__all__]
METHODS = ["ITERATIVE", "EPNP", "P3P", "AP3P", "IPPE", "IPPE_SQUARE", "SQPNP"]
PINHOLES = [lens for lens in LENSES if LENSES[lens][1] == "pinhole"]


def find(module, name):
    function = functools.reduce(lambda at, part: getattr(at, part, None), name.split("."), module)
    return function or pytest.skip(f"this OpenCV has no {name}")


def flag(method):
    return getattr(compat, f"SOLVEPNP_{method}")


@st.composite
def calls(draw, counts=(4, 5, 6, 12, 68), lenses=PINHOLES, flat=(False, True), outliers=0.0):
    """A scene, and OpenCV's first four arguments for it in one of the forms that it takes."""
    make = plane if draw(st.sampled_from(flat)) else cloud
    count, noise = draw(st.sampled_from(counts)), draw(st.sampled_from([0, 0.3, 1]))
    camera, seed = make_camera(draw(st.sampled_from(lenses))), draw(st.integers(0, 9999))
    scene = make(count, noise, seed, camera).with_outliers(outliers, seed)
    dtype = draw(st.sampled_from([np.float32, np.float64]))
    layout = draw(st.sampled_from([(count,), (count, 1), (1, count)]))
    K, dist = camera.K.astype(dtype), camera.dist.astype(dtype)
    if camera.model == "pinhole":
        K[2, 2], K[0, 1] = draw(st.sampled_from([(1, 0), (0, 0), (0.5, 0), (1, 7)]))
    else:
        layout = (count, 1)
    forms = [dist, dist[None], dist[:, None]] if len(dist) else [None, 0, (), np.zeros((4, 1))]
    points = (each.reshape(*layout, -1).astype(dtype) for each in (scene.points3d, scene.points2d))
    return scene, (*points, K, draw(st.sampled_from(forms)))


def both(name, *arguments, **keywords):
    """Our answer and OpenCV's, if it gives one. Ours must leave the arguments alone."""
    try:
        theirs = find(cv2, name)(*copy.deepcopy(arguments), **copy.deepcopy(keywords))
    except cv2.error:
        assume(False)
    assume(np.all(theirs[0]))
    kept = copy.deepcopy((arguments, keywords))
    ours = find(compat, name)(*arguments, **keywords)
    np.testing.assert_equal((arguments, keywords), kept)
    return ours, theirs


def form(value):
    if isinstance(value, tuple | list):
        return [form(part) for part in value]
    return (value.shape, value.dtype) if isinstance(value, np.ndarray) else type(value)


def poses(answer):
    return [Pose.from_opencv(*pair) for pair in zip(*answer[1:3], strict=True)]


def rms(scene, rvec, tvec):
    """Infinite for a pose that is not finite, or has points behind the camera."""
    if not np.isfinite([rvec, tvec]).all():
        return np.inf
    return np.nan_to_num(scene.rms(Pose.from_opencv(rvec, tvec)), nan=np.inf)


def assert_no_worse(scene, ours, theirs, share=1e-4):
    assert rms(scene, *ours) <= (1 + share) * rms(scene, *theirs) + 2e-3


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_arguments_are_those_of_the_installed_opencv(name):
    documented = re.findall(r"\w+", find(cv2, name).__doc__.split("->")[0])[1:]
    ours = inspect.signature(find(compat, name)).parameters.values()
    assert [each.name for each in ours if each.kind is not each.KEYWORD_ONLY] == documented


def test_the_flags_are_those_of_the_installed_opencv():
    names = [name for name in dir(cv2) if name.startswith("SOLVEPNP_")]
    assert [getattr(compat, name) for name in names] == [getattr(cv2, name) for name in names]
    assert {*names, "SOLVEPNP_DLS", "SOLVEPNP_UPNP"} <= set(dir(compat))


@settings(max_examples=150)
@given(calls(), st.sampled_from(METHODS), st.sampled_from(["none", "given", "missing"]))
def test_solvepnp(call, method, guess):
    scene, arguments = call
    start = scene.start(2, 0.05).to_opencv() if guess == "given" else (None, None)
    ours, theirs = both("solvePnP", *arguments, *start, guess != "none", flag(method))
    assert ours[0] and form(ours) == form(theirs)
    if guess != "given" or method == "ITERATIVE":  # else only we stay near the guess
        assert_no_worse(scene, ours[1:], theirs[1:])


@settings(max_examples=60)
@given(calls((20, 68), outliers=0.25) | calls((4, 5, 6)), st.booleans())
def test_solvepnpransac(call, guess_is_missing):
    scene, arguments = call
    ours, theirs = both("solvePnPRansac", *arguments, useExtrinsicGuess=guess_is_missing)
    assert ours[0] and form(ours[:3]) == form(theirs[:3])
    assert (ours[3].shape[1:], ours[3].dtype) == (theirs[3].shape[1:], theirs[3].dtype)
    assert set(ours[3].ravel()) >= set(np.flatnonzero(scene.genuine))
    if len(ours[3]) == scene.genuine.sum():
        assert_no_worse(scene, ours[1:3], theirs[1:3])


@given(calls((40,), ["pinhole"], [False], outliers=0.25), st.booleans())
def test_solvepnpransac_with_usac_params(call, by_position):
    (scene, arguments), params = call, cv2.UsacParams()
    params.threshold = 5
    rest = ((None, None, None, params), {}) if by_position else ((), {"params": params})
    ours = compat.solvePnPRansac(*arguments, *rest[0], **rest[1])
    theirs = cv2.solvePnPRansac(*scene.args[:2], scene.camera.K.copy(), None, *rest[0], **rest[1])
    assert ours[0] and form(ours[:4]) == form(theirs[:4])
    assert np.array_equal(ours[4].ravel(), np.flatnonzero(scene.genuine))


@pytest.mark.parametrize("name", ["solvePnPRefineLM", "solvePnPRefineVVS"])
@given(call=calls(), dtype=st.sampled_from(["f4", "f8"]))
def test_refinement(name, call, dtype):
    scene, arguments = call
    start = [vector.astype(dtype) for vector in scene.start(2, 0.05).to_opencv()]
    ours, theirs = both(name, *arguments, *start)
    assert form(ours) == form(theirs)
    assert_no_worse(scene, ours, theirs)


@settings(max_examples=80)
@given(calls(), st.sampled_from(["ITERATIVE", "EPNP", "IPPE"]))
def test_solvepnpgeneric(call, method):
    scene, arguments = call
    ours, theirs = both("solvePnPGeneric", *arguments, flags=flag(method))
    assert form(ours) == form(theirs)
    errors = [rms(scene, *pose) / np.sqrt(2) for pose in zip(*ours[1:3], strict=True)]
    assert np.allclose(ours[3].ravel(), errors, atol=2e-3)
    assert errors == sorted(errors)
    assert_no_worse(scene, (ours[1][0], ours[2][0]), (theirs[1][0], theirs[2][0]))


@given(calls((4, 54), ["pinhole"], [True]))
def test_ippe_gives_both_tilts_of_a_flat_target(call):
    ours, theirs = both("solvePnPGeneric", *call[1], flags=flag("IPPE"))
    for mine, other in zip(poses(ours), poses(theirs), strict=True):
        assert (mine @ other.inverse()).angle_deg < 5
    assert ours[3][1] == pytest.approx(theirs[3][1], rel=0.25)


@settings(max_examples=60)
@given(calls((3, 4), ["pinhole"], [False]))
def test_solvep3p(call):
    scene, arguments = call
    ours, theirs = both("solveP3P", *arguments, flag("AP3P"))
    mine, others = poses(ours), poses(theirs)

    def miss(pose):
        return np.abs(scene.camera.project(pose.apply(scene.points3d)) - scene.points2d)[:3].max()

    assert all(miss(pose) < 0.01 for pose in mine)
    for other in [other for other in others if miss(other) < 0.01]:
        assert min((pose @ other.inverse()).angle_deg for pose in mine) < 1
    if len(scene.points3d) == 4 and miss(others[0]) < 0.01:
        assert_no_worse(scene, (ours[1][0], ours[2][0]), (theirs[1][0], theirs[2][0]), 0.01)
        generic = compat.solvePnPGeneric(*arguments, flags=flag("P3P"))
        np.testing.assert_equal(generic[:3], ours)


@given(calls(lenses=["fisheye"]))
def test_fisheye_solvepnp(call):
    ours, theirs = both("fisheye.solvePnP", *call[1])
    assert ours[0] and form(ours) == form(theirs)
    assert_no_worse(call[0], ours[1:], theirs[1:])


@given(calls((68,), ["fisheye"], [False], outliers=0.25))
def test_fisheye_solvepnpransac(call):
    scene, arguments = call
    ours, theirs = both("fisheye.solvePnPRansac", *arguments)
    assert ours[0] and form(ours[:3]) == form(theirs[:3])
    assert np.array_equal(ours[3].ravel(), np.flatnonzero(scene.genuine))
    assert_no_worse(scene, ours[1:3], theirs[1:3])
