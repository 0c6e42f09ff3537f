"""Logarithms, exponentials and angles as plain arithmetic, good to about seven digits.

A call to the C library would keep a loop from being vectorised, and the method needs some forty for each cell.
"""

import math

import numpy as np

from covmap.compiled import inlined

LN_10 = math.log(10)
_LN_2 = math.log(2)
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
f32, i32 = np.float32, np.int32


@inlined
def ln(x: float) -> float:
    """For x > 0. It is 2ⁿ·m with m near 1, and ln m = 2·artanh((m − 1)/(m + 1))."""
    bits = f32(x).view(i32)
    twos = i32(i32(bits - _ROOT_HALF_BITS) >> 23)
    m = i32(bits - (twos << 23)).view(f32)
    s = (m - f32(1)) / (m + f32(1))
    t = s * s
    return float(f32(twos) * f32(_LN_2) + s * (f32(2) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * f32(2 / 7)))))


@inlined
def log10(x: float) -> float:
    return ln(x) * (1 / LN_10)


@inlined
def exp(x: float) -> float:
    """Held within e^±41. It is 2ⁿ·e^r with r near 0, where the Taylor series is short."""
    twos = min(max(f32(x * (1 / _LN_2)), f32(-60)), f32(60))
    whole = np.floor(twos + f32(0.5))
    r = (twos - whole) * f32(_LN_2)
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    return float((f32(1) + r * (f32(1) + r * (f32(0.5) + r * tail))) * i32((i32(whole) + 127) << 23).view(f32))


@inlined
def arctan(x: float) -> float:
    """Abramowitz and Stegun, Handbook of Mathematical Functions, 4.4.49."""
    size = abs(x)
    y = 1 / size if size > 1 else size
    t = y * y
    tail = 0.1065626393 + t * (-0.0752896400 + t * (0.0429096138 + t * (-0.0161657367 + t * 0.0028662257)))
    angle = y * (1 + t * (-0.3333314528 + t * (0.1999355085 + t * (-0.1420889944 + t * tail))))
    angle = math.pi / 2 - angle if size > 1 else angle
    return -angle if x < 0 else angle


@inlined
def sine_of_third(sine: float) -> float:
    """sin(arcsin(sine)/3)."""
    angle = (2 / 3) * arctan(sine / (1 + math.sqrt(max(1 - sine * sine, 0.0))))
    t = angle * angle
    return angle * (1 + t * (-1 / 6 + t * (1 / 120 - t * (1 / 5040))))
