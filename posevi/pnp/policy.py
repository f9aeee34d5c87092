"""What a solve does around its local solver."""

from typing import NamedTuple

AUTO = 0.0  # a length that is left to the data


class Policy(NamedTuple):
    threshold: float  # pixels, or AUTO; infinite if every point is trusted
    max_error: float  # pixels, or AUTO; the largest credible error when every point is trusted
    noise: float  # pixels, or AUTO
    seed: int
    max_draws: int
    scaled_loss: bool  # whether an AUTO threshold brings a robust loss with it
    refining: bool  # the start is the user's, and is left only for a decisively better minimum
    persistent: bool  # whether to try other starts when the first descent does not converge
