"""What `adjust` returns."""

import math
from dataclasses import dataclass

import numpy as np

from posevi.geometry import Array, Camera, Mask, Pose
from posevi.pnp.status import Status


@dataclass(frozen=True, eq=False, repr=False)
class BundleResult:
    """Poses and points, whether to trust them, and how they were found. Check `ok` first."""

    cam_from_world: tuple[Pose, ...]
    """A pose for each view. Like the points, they are the best found and always finite."""
    points3d: Array
    cameras: tuple[Camera, ...]
    """A camera for each view: the one given, unless it was refined."""
    errors_px: Array
    """Each observation's reprojection error; infinite if the view cannot see the point."""
    used: Mask
    """The observations that were fitted."""
    weak_views: Mask
    """The free views that see too few points. They are returned unchanged."""
    weak_points: Mask
    """The free points whose distance is undetermined: seen by at most one view, with no depth."""
    pieces: int
    """The number of components of the scene that can move against each other. It should be 1."""
    initial_rms_px: float
    history: Array
    """The root mean loss in pixels at the start, and the lowest so far after each step."""
    status: Status
    message: str
    """The status in a sentence, with a remedy."""
    solver: str
    restarts: int
    """How often the integrator reset its momentum and its time."""
    fallbacks: int
    """The number of steps whose implicit equation was replaced by its linearisation."""

    @property
    def ok(self) -> bool:
        """Converged, in one piece, with every view constrained and a small enough error."""
        return self.status is Status.OK

    @property
    def rms_px(self) -> float:
        """The root mean squared pixel distance of the `used` observations, unweighted."""
        return root_mean_square(self.errors_px, self.used)

    @property
    def iterations(self) -> int:
        """The number of steps that the integrator took."""
        return max(len(self.history) - 1, 0)

    def __repr__(self) -> str:
        return f"<BundleResult {self.status}: {self.message}>"


def root_mean_square(errors: Array, used: Mask) -> float:
    counted = errors if used.all() else errors[used]
    return (
        math.sqrt(np.einsum("i,i", counted, counted) / len(counted)) if len(counted) else math.inf
    )
