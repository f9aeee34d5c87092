"""``posevi fetch``: a few frames out of KITTI's archives, without downloading the rest."""

from typing import Annotated

import typer

from posevi.cli import console, options
from posevi.datasets.frame_numbers import describe, parse_range
from posevi.datasets.opening import DEFAULT_FOLDER

Links = Annotated[
    list[str],
    typer.Argument(metavar="URL", help="Links to KITTI's zip archives, each in quotes."),
]


def fetch(
    urls: Links,
    seq: options.Seq = None,
    frames: options.Frames = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Copy some frames of one sequence from KITTI's download links into data/.

    Only the files needed are requested, and each is verified against its checksum. Repeat the
    command to resume it. KITTI gives the links to registered users.

    Examples:
      posevi fetch "$GRAY_LINK" --seq 00 --frames 0:20
      posevi fetch "$GRAY_LINK" "$POSES_LINK" --seq 04 --out ~/kitti
    """
    from posevi.datasets.downloads.excerpt import planned

    span, target = parse_range(frames), out or DEFAULT_FOLDER
    console.note("Reading the table of contents.")
    copied = []
    with planned(urls, seq, span, target) as plan:
        total = sum(transfer.size for transfer in plan.transfers)
        with console.progress(f"Fetching {total / 1e6:,.1f} MB", total) as advance:
            for transfer in plan.transfers:
                if transfer.run():
                    copied.append(transfer.size)
                advance(transfer.size)
    kept = len(plan.transfers) - len(copied)
    if as_json:
        counts = {"fetched": len(copied), "already_there": kept, "bytes": sum(copied)}
        console.print_json({"out": target, "frames": plan.frames, **counts})
        return
    if plan.frames:
        console.say(f"Sequence {plan.name}, frames {describe(plan.frames)}.")
    console.say(
        f"Files in {target}: {len(copied)} fetched ({sum(copied) / 1e6:,.1f} MB), "
        f"{kept} already there."
    )
    console.say(f'Next: posevi info --data "{target}"')
