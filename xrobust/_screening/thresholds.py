"""Every number that decides what is rejected. `mixture.py` and `regions.py` say how they are used.

A "step" is the robust standard deviation of the difference between neighbouring values.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    #: The degrees of freedom of a clean value's error. Real fields have heavier tails than normal.
    freedom: float = 15.0
    #: The scale of an outlier's error, in local standard errors.
    outlier_scale: float = 10.0
    #: The outliers that are expected on each side before any is seen. So few make a lone value
    #: need about five standard errors to be rejected.
    prior_outliers: float = 0.1
    #: The local spread is at least this share of the usual one, since a few sites measure it poorly.
    least_spread: float = 0.85
    #: The local spread is at most this multiple of what the typical error in a wider window implies,
    #: or a crowd of errors would excuse itself.
    roughest: float = 3.0
    #: An error counts for at most this many times the steps to neighbours that agree with the value.
    support: float = 2.5
    #: The jump, in steps, beyond which a value or a small region starts as a suspect.
    suspect_jump: float = 3.0
    #: Adjacent outliers are a real feature if chance explains under this share of the groups of their size.
    coincidence: float = 0.05
    #: But not stations that are this many robust standard deviations from the median of all,
    implausible: float = 6.0
    #: nor more cells than this, which in a narrow region make a stripe.
    largest_speck: int = 25
    #: A flat region is a fill if its value is this share of the other values' range beyond them.
    fill_gap: float = 0.25
    #: Under reject="regions", the mean jump in steps along the edge of a region that is rejected.
    region_jump: float = 7.0
    #: The fewest sites of a region, and the greatest share of all sites that a rejected one has.
    fewest_in_region: int = 12
    largest_region: float = 0.25


THRESHOLDS = Thresholds()
