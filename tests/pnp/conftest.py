import numpy as np
import pytest

from posevi.estimation.correspondences import PointRows, find_centre, load
from posevi.estimation.losses import LOSSES
from posevi.pnp.inputs import packed_lens


@pytest.fixture
def problem_of():
    """A scene as the kernels see it, for calling them as plain Python."""

    def build(scene, loss="squared", weights=(), centred=False):
        rows = np.empty((6, len(scene.points3d)))
        centre = find_centre(scene.points3d) if centred else (0.0, 0.0, 0.0)
        assert load(rows, scene.points3d, scene.points2d, np.array(weights), centre)
        return PointRows(
            rows, rows.shape[1], centre, *packed_lens(scene.camera), LOSSES.index(loss), 1.5
        )

    return build
