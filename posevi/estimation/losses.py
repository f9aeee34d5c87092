"""Loss functions ``rho(s)`` of a squared error ``s``; each is ``s`` itself near zero."""

import math

import numpy as np

from posevi.runtime.compiling import inlined

LOSSES = ("squared", "huber", "cauchy")
SQUARED, HUBER, CAUCHY = range(3)

_HALF_ROOT_TWO_BITS = 0x3FE6A09E667F3BCD


@inlined
def rho(loss: int, scale: float, s: float) -> tuple[float, float]:
    """The loss and its derivative, which is the point's weight in the gradient."""
    if loss == SQUARED:
        return s, 1.0
    if loss == HUBER:
        error = math.sqrt(s)
        kept = min(error, scale)
        return kept * (2.0 * error - kept), scale / error if error > scale else 1.0
    ratio = s / (scale * scale)
    return scale * scale * log1p(ratio), 1.0 / (1.0 + ratio)


@inlined
def hessian_weight(loss: int, slope: float) -> float:
    """A point's weight in the Hessian, ``rho' + s rho''``, computed from its slope ``rho'``.

    It is the mean of the second derivatives along the error and across it.
    """
    return 0.5 * slope if loss == HUBER and slope < 1.0 else slope * slope


@inlined
def log1p(x: float) -> float:
    """``log(1 + x)`` for ``x >= 0``, in operations that vectorise; a call to libm does not."""
    bits = np.float64(1.0 + x).view(np.int64)
    exponent = (bits - _HALF_ROOT_TWO_BITS) >> 52
    excess = np.int64(bits - (exponent << 52)).view(np.float64) - 1.0 if exponent else x
    r = excess / (2.0 + excess)  # log(1 + excess) = 2 atanh(r), and |r| < 0.172
    q = r * r
    tail = 1 / 9 + q * (1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q / 19))))
    series = 1.0 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * tail)))
    return float(2.0 * r * series + np.int32(exponent) * math.log(2.0))
