"""A comparison's table: one row a run, for the terminal, the report, CSV and JSON."""

from typing import Any, NamedTuple

from posevi.evaluation.trials import Outcome
from posevi.formats.documents import to_csv


class Column(NamedTuple):
    key: str
    heading: str
    decimals: int | None = None  # None for text

    def text_of(self, row: dict[str, Any]) -> str:
        value = row[self.key]
        if value is None:
            return "-"
        return str(value) if self.decimals is None else f"{value:.{self.decimals}f}"


COLUMNS = (
    Column("sequence", "Sequence"),
    Column("features", "Features"),
    Column("depth", "Depth"),
    Column("solver", "Solver"),
    Column("frames", "Frames", 0),
    Column("faults", "Faults", 0),
    Column("distance_m", "Distance m", 1),
    Column("translation_percent", "Drift %", 2),
    Column("rotation_deg_per_100m", "°/100 m", 2),
    Column("position_rmse_m", "Position m", 3),
    Column("ate_m", "Fitted m", 4),
    Column("median_inliers", "Inliers", 0),
    Column("median_rms_px", "RMS px", 3),
    Column("ms_per_frame", "ms/frame", 1),
)
# These come last, because users' programs rely on the order of the CSV's columns.
_LAST_KEYS = ("drift_over", "status", "message", "ate_m")
_KEYS = (*(column.key for column in COLUMNS if column.key not in _LAST_KEYS), *_LAST_KEYS)


def row_of(outcome: Outcome) -> dict[str, Any]:
    """The same keys for every run, with None for what is unknown."""
    known = {
        **vars(outcome.trial.settings),
        **(outcome.measured.scores if outcome.measured else {}),
        "ate_m": outcome.measured.ate_m if outcome.measured else None,
        "sequence": outcome.trial.sequence,
        "status": "ok" if outcome.measured else "failed",
        "message": outcome.failure,
    }
    return {key: known.get(key) for key in _KEYS}


def format_csv(outcomes: list[Outcome]) -> str:
    return to_csv([_KEYS, *(row_of(outcome).values() for outcome in outcomes)])
