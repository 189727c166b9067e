"""The constants of `auto`'s rules. scripts/fit_auto.py fits them on a family of synthetic problems."""

from typing import Any, NamedTuple


class Constants(NamedTuple):
    """Numbers, or arrays (R, 1) while they are being fitted."""

    # geometry.py
    first_radius: Any = 0.3
    sparsity: Any = 0.32
    ray_reach: Any = 1.2
    ray_stride: Any = 0.5
    ray_rate: Any = 0.06
    margin: Any = 1.4
    push: Any = 0.062
    shape_rate: Any = 0.1
    waking_rate: Any = 0.07
    turn_rate: Any = 0.21
    travel_rate: Any = 0.031
    proportion: Any = 1.0
    stiffness_rate: Any = 0.061
    # opening.py
    lost: Any = 2.0
    leap: Any = 0.25
    steep: Any = 2.6
    # probing.py
    stride: Any = 0.59
    tail: Any = 8.0
    spread_memory: Any = 0.48
    path_rate: Any = 0.15
    gain_rate: Any = 0.1
    damping: Any = 0.31
    cooling: Any = 0.63
    least_gain: Any = 0.091
    averaging: Any = 2.3
    forgetting: Any = 0.76
    lift_in_noise: Any = 0.4
    lift_in_slope: Any = 0.6
    chance: Any = 2.2
    lift_power: Any = 0.37
    depth_power: Any = 1.1
    lift_cooling: Any = 0.16
    common_lift: Any = 0.17
    size_rate: Any = 0.2
    settling: Any = 6.8
    # incumbent.py
    setback: Any = 4.0
    caution: Any = 0.9
    # rare.py
    most_ties: Any = 0.5
    # following.py
    following_stride: Any = 0.42
