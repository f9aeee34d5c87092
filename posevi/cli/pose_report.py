"""The table, the JSON and the overlay that ``estimate`` and ``solve`` share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from posevi.cli import console
from posevi.cli.words import counted, decimals_for, vector_in_words
from posevi.errors import NoPoseError
from posevi.evaluation.baselines import Baseline, own_rows, run_baselines
from posevi.evaluation.pose_error import pose_error, rms_px_at
from posevi.geometry import Pose
from posevi.locating.stages import Located
from posevi.pnp import Status
from posevi.render.drawing import Image
from posevi.render.overlay import draw_overlay, draw_panel

RANSAC_START = "the RANSAC pose, already refined"
_RESEEDED = "; that ended badly, so the solver tried other starts"
_UNTRUSTED = "NOT TRUSTED. This is only the best pose that was found"
_NOT_LEAST_SQUARES = "This loss trusts large errors less, so OpenCV's RMS may be a little lower."
_NEAR_A_TRUE_POSE = (Status.OK, Status.AMBIGUOUS, Status.POORLY_CONSTRAINED)


@dataclass(frozen=True)
class PoseReport:
    """A located camera beside OpenCV's answers and, if there is one, the true pose."""

    located: Located
    start_name: str = RANSAC_START
    world: str = "world"  # the points' frame, as in the key "cam_from_world"
    in_metres: bool = False
    truth: Pose | None = None
    objection: str | None = None  # why a pose that the solver accepts is evidently wrong

    @property
    def status(self) -> Status:
        return Status.POOR_FIT if self.objection else self.located.result.status

    @property
    def message(self) -> str:
        result = self.located.result  # only RANSAC's message counts all the matches
        return self.objection or (self.located.consensus if result.ok else result).message

    @property
    def has_a_before(self) -> bool:
        """Whether to show the start pose. RANSAC's pose is already refined, so it is not shown."""
        return self.start_name != RANSAC_START

    @cached_property
    def baselines(self) -> list[Baseline]:
        return run_baselines(self.located) if self.located.has_pose else []

    def overlay(self, image: Image, caption: str) -> Image:
        problem, result, inliers = self.located.problem, self.located.result, self.located.inliers
        detected, after = problem.points2d, problem.reproject(result.cam_from_world)
        if not self.has_a_before:
            title = "The pose found" if self.status is Status.OK else f"Not trusted: {self.status}"
            return draw_panel(image, detected, after, inliers, title, caption)
        ending = counted(result.iterations, "iteration")
        if not result.ok:
            ending += f", {result.status}"
        before = problem.reproject(self.located.start)
        titles = f"Before: {self.start_name}", f"After: {result.solver}, {ending}"
        return draw_overlay(image, detected, before, after, inliers, titles=titles, caption=caption)

    def document(self) -> dict[str, Any]:
        """The JSON's fields, for `console.print_json`."""
        located, result = self.located, self.located.result
        rvec, tvec = result.cam_from_world.to_opencv()
        return {
            "status": self.status,
            "message": self.message,
            "solver": result.solver,
            "loss": result.loss,
            "threshold_px": located.consensus.threshold_px,
            "noise_px": result.noise_px,
            **self._pose_fields(result.cam_from_world),
            "rvec": rvec.ravel(),
            "tvec": tvec.ravel(),
            "covariance": result.covariance,
            "position_sd": result.position_sd,
            "rotation_sd_deg": result.rotation_sd_deg,
            "alternatives": [pose.matrix for pose in result.alternatives],
            "matches": len(located.inliers),
            "inliers": located.inliers.sum(),
            "rms_px": {
                "before": self._rms_of(located.start),
                "after": self._rms_of(result.cam_from_world),
            },
            "iterations": result.iterations,
            "restarts": result.restarts,
            "reseeded": result.reseeded,
            "seconds": {"ransac": located.ransac_seconds, "solver": located.solver_seconds},
            "baselines": [
                {
                    "name": row.name,
                    "failure": row.failure,
                    "rms_px": row.rms_px,
                    "inliers": row.inliers,
                    "seconds": row.seconds,
                    **self._pose_fields(row.cam_from_world),
                }
                for row in self.baselines
            ],
        }

    def print_table(self) -> None:
        """Print the pose and the comparison, if there is a pose to show."""
        if self.located.has_pose:
            self.print_pose()
            console.say()
            self._print_comparison()

    def print_pose(self) -> None:
        table = console.table("", "", text_columns=2)
        for row in (*self._pose_rows(), *self._fit_rows()):
            table.add_row(*row)
        console.say(table)

    def require_ok(self) -> None:
        """End the command with status 1, and the reason, unless the pose can be trusted."""
        if self.status is not Status.OK:
            raise NoPoseError(self.message)

    def _pose_fields(self, pose: Pose | None) -> dict[str, Any]:
        error = pose and self.truth and pose_error(pose, self.truth)._asdict()
        return {f"cam_from_{self.world}": pose and pose.matrix, "error": error}

    def _pose_rows(self) -> Iterator[tuple[str, str]]:
        """The table's rows about the pose.

        The ± is left out if the pose may be completely wrong.
        """
        result = self.located.result
        position, rotation = self._placement(result.cam_from_world)
        if self.status in _NEAR_A_TRUE_POSE:
            sd = result.position_sd
            position += f"  ± {100 * sd:.2f} cm" if self.in_metres else f"  ± {_rounded(sd)}"
            rotation += f"  ± {_rounded(result.rotation_sd_deg)}°"
        yield "Status", "ok" if self.status is Status.OK else f"{self.status}: {_UNTRUSTED}"
        yield "Position", position
        yield "Rotation", rotation
        if not self.in_metres:
            rvec, tvec = result.cam_from_world.to_opencv()
            vectors = vector_in_words(rvec, 5), vector_in_words(tvec, self._decimals)
            yield "OpenCV's", "rvec {}, tvec {}".format(*vectors)
        if result.focal_sd_px:
            focal = self.located.problem.camera.K[0, 0]
            yield "Focal length", f"{focal:.1f} px  ± {_rounded(result.focal_sd_px)}, estimated"
        for other in result.alternatives:
            yield "Also fits", "position {}, rotation {}".format(*self._placement(other))

    def _fit_rows(self) -> Iterator[tuple[str, str]]:
        located, result, settings = self.located, self.located.result, self.located.settings
        inliers = f"{located.inliers.sum()} of {len(located.inliers)} matches"
        if (threshold := located.consensus.threshold_px) is not None:
            chosen = " (chosen from the noise)" if settings.threshold_px == "auto" else ""
            inliers += f", within {threshold:.3g} px{chosen}"
        yield "Inliers", inliers
        before, after = (
            f"{_figure(rms, 4)} px" if math.isfinite(rms) else "points out of view"
            for rms in map(self._rms_of, (located.start, result.cam_from_world))
        )
        if located.inliers.any():
            yield "RMS", f"{before} before, {after} after" if self.has_a_before else after
        if self.status in _NEAR_A_TRUE_POSE and math.isfinite(result.noise_px):
            source = "as stated" if settings.noise_px else "found from the inliers"
            yield "Noise", f"{result.noise_px:.3g} px in x and in y, {source}"
        solver = f"{result.solver}, {result.loss} loss"
        if self.has_a_before:
            yield "Start", self.start_name + (_RESEEDED if result.reseeded else "")
            solver += f", {counted(result.iterations, 'iteration')}"
        yield "Solver", solver

    @property
    def _decimals(self) -> int:
        """The decimals of a position. Metres are shown to the millimetre."""
        return 3 if self.in_metres else decimals_for(self.located.result.position_sd)

    def _placement(self, cam_from_world: Pose) -> tuple[str, str]:
        """Where the camera is in the points' frame, and its rotation vector there."""
        rvec, tvec = cam_from_world.inverse().to_opencv()
        position = vector_in_words(tvec, self._decimals)
        rotation = vector_in_words(rvec * 180 / math.pi, 3)
        return f"{position} m" if self.in_metres else position, f"{rotation}°"

    def _print_comparison(self) -> None:
        errors = ("error cm", "error °") if self.truth else ()
        table = console.table("", "RMS px", *errors, "time ms", "")
        table.columns[-1].justify = "left"
        rows = own_rows(self.located)
        rows += [replace(row, name=f"cv2 {row.name}") for row in self.baselines]
        for robust, heading in ((False, "Given the inliers"), (True, "Given all matches")):
            if any(row.robust == robust for row in rows):
                table.add_row(heading, style="dim")
            for row in rows:
                if row.robust == robust:
                    style = "bold" if row.name.startswith("posevi") else None
                    table.add_row(f"  {row.name}", *self._cells(row), style=style)
        console.say(table)
        if self.located.result.loss != "squared":
            console.say(_NOT_LEAST_SQUARES, style="dim")

    def _cells(self, row: Baseline) -> list[str]:
        errors = ["-", "-"] if self.truth else []
        if self.truth and row.cam_from_world:
            error = pose_error(row.cam_from_world, self.truth)
            errors = [_figure(100 * error.position, 2), _figure(error.angle_deg, 3)]
        remark = "" if row.inliers is None else f"{row.inliers} inliers"
        time_ms = "-" if row.seconds is None else _figure(1000 * row.seconds, 3)
        return [_figure(row.rms_px, 4), *errors, time_ms, row.failure or remark]

    def _rms_of(self, cam_from_world: Pose) -> float:
        return rms_px_at(cam_from_world, self.located.trusted)


def _rounded(spread: float) -> str:
    """Round to two significant digits, written as 280 and not as 2.8e+02."""
    return f"{float(f'{spread:.2g}'):g}"


def _figure(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "-"
    return f"{value:.{decimals}f}" if value < 1e5 else f"{value:.1e}"
