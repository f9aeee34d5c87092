"""A comparison as one HTML page that needs no other file, no script and no network."""

import base64
from html import escape
from itertools import groupby
from string import Template
from typing import Any

import posevi
from posevi.errors import InputError
from posevi.evaluation.trials import Outcome, Trial
from posevi.odometry.run import Reprojection
from posevi.render.comparison_plots import comparison_figure
from posevi.render.comparison_table import COLUMNS, Column, row_of
from posevi.render.figures import encode_figure
from posevi.render.pictures import encode_picture
from posevi.render.run_pictures import panel_of

_WORST_SHOWN = 3
_LOWER_IS_BETTER = ("translation_percent", "rotation_deg_per_100m", "position_rmse_m", "ate_m")

_PAGE = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>posevi comparison</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1d232a; background: #fff;
       max-width: 1180px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1, h2 { margin-bottom: .2rem } h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5dae0 }
p { color: #555e68; margin: .4rem 0 1rem } a { color: #1a5fa8 }
img { display: block; max-width: 100%; margin: .8rem 0 }
.scrolls { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .6rem; text-align: left; vertical-align: top }
th { white-space: nowrap } tbody { border-top: 1px solid #b9c0c8 }
tbody tr:hover { background: #f1f4f7 }
.number { text-align: right } .best { font-weight: 700 }
.failed { background: #fdf0ef; color: #9b1c14 }
</style>
</head>
<body>
<h1>posevi comparison</h1>
<p>$summary</p>
<div class="scrolls"><table>
<thead><tr>$headings</tr></thead>
$rows
</table></div>
<p>Drift is the error per distance travelled. Position is the RMS distance from the ground truth
with the first poses aligned, and Fitted is that after the best rigid fit. The least of each on a
sequence is bold. Inliers and RMS are the median frame's. Faults are frames that were missing,
corrupt, blank, lost or without depth. Times are wall times on whichever worker took the run, and
include the effect of any runs beside it.</p>
$sections
</body>
</html>
""")


def format_report(outcomes: list[Outcome]) -> bytes:
    """Build the page. ``outcomes`` must be in the table's order, grouped by sequence."""
    groups = [list(group) for _, group in groupby(outcomes, lambda one: one.trial.sequence)]
    page = _PAGE.substitute(
        summary=escape(_summary(outcomes)),
        headings="".join(_cell("th", column, column.heading) for column in COLUMNS),
        rows="\n".join(map(_table_body, groups)),
        sections="\n".join(map(_section, groups)),
    )
    return page.encode(errors="backslashreplace")


def _summary(outcomes: list[Outcome]) -> str:
    trial, failed = outcomes[0].trial, sum(not outcome.measured for outcome in outcomes)
    data = trial.data or "the built-in demo drive, which is rendered and not KITTI"
    calibration = "corrected" if trial.settings.calibrate else "as calibrated"
    return (
        f"{len(outcomes) - failed} finished and {failed} failed, on {data}. "
        f"Loss: {trial.settings.loss}. Seed: {trial.settings.seed}. Stereo rig: {calibration}. "
        f"Made by posevi {posevi.__version__}."
    )


def _table_body(group: list[Outcome]) -> str:
    rows = [row_of(outcome) for outcome in group]
    least = {
        key: min(known)
        for key in _LOWER_IS_BETTER
        if len(known := [row[key] for row in rows if row[key] is not None]) > 1
    }
    return "<tbody>\n" + "\n".join(_table_row(row, least) for row in rows) + "\n</tbody>"


def _table_row(row: dict[str, Any], least: dict[str, float]) -> str:
    if row["status"] == "failed":
        named = [column for column in COLUMNS if column.decimals is None]
        cells = "".join(_cell("td", column, column.text_of(row)) for column in named)
        reason = f'<td colspan="{len(COLUMNS) - len(named)}">Failed: {escape(row["message"])}</td>'
        return f'<tr class="failed">{cells}{reason}</tr>'
    cells = ""
    for column in COLUMNS:
        text = column.text_of(row)
        cells += _cell("td", column, text, column.key in least and text == column.text_of(least))
    return f"<tr>{cells}</tr>"


def _cell(tag: str, column: Column, text: str, best: bool = False) -> str:
    classes = "" if column.decimals is None else f' class="number{" best" * best}"'
    return f"<{tag}{classes}>{escape(text)}</{tag}>"


def _section(group: list[Outcome]) -> str:
    runs = {outcome.trial.method: outcome.measured for outcome in group if outcome.measured}
    if not runs:
        return ""
    trial, over = group[0].trial, next(iter(runs.values())).scores["drift_over"]
    name = "Demo drive" if trial.data is None else f"Sequence {trial.sequence}"
    return "\n".join(
        [
            f"<h2>{escape(name)}</h2>",
            f"<p>Drift is measured over {escape(over)}.</p>" if over else "",
            _image(encode_figure(comparison_figure(runs)), "png", "Trajectories, errors and times"),
            "<h3>The frames with the largest reprojection error</h3>",
            *(_overlay(*worst) for worst in _worst_frames(group)),
        ]
    )


def _worst_frames(group: list[Outcome]) -> list[tuple[Trial, Reprojection]]:
    """The distinct frames with the largest errors, each from the run that did worst on it."""
    seen = [(one.trial, frame) for one in group if one.measured for frame in one.measured.worst]
    by_frame: dict[int, tuple[Trial, Reprojection]] = {}
    for trial, reprojection in sorted(seen, key=lambda pair: -(pair[1].rms_px or 0)):
        by_frame.setdefault(reprojection.frame, (trial, reprojection))
    return list(by_frame.values())[:_WORST_SHOWN]


def _overlay(trial: Trial, seen: Reprojection) -> str:
    title = f"Frame {seen.frame}: {trial.method}"
    try:
        sequence = trial.open()
        image = sequence.picture(seen.frame)
    except InputError as error:
        return f"<p>{escape(f'{title}. {error}')}</p>"
    panel = panel_of(seen, image, sequence, trial.method)
    return _image(encode_picture(panel, ".jpg"), "jpeg", title)


def _image(content: bytes, kind: str, description: str) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'
