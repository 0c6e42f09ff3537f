"""Which sites stand on one mast, and so count as one gateway."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

from covmap.geo.crs import in_space_m
from covmap.tables.network.gateways import Site

ONE_MAST_WITHIN_M = 15.0
"""Sectors on a tower's legs or a silo's rim, and two position fixes of one pole, are no farther apart."""
_Point = tuple[float, ...]


def mast_numbers(sites: Sequence[Site], chained: bool = True) -> list[int]:
    """Each site's mast, numbered from 0 in order of first appearance. Heights make no difference.

    A neighbour's neighbour is on the same mast too. With `chained` off, a mast holds only what is near its first
    site, so that a dense grid of candidates does not become one mast.
    """
    points = list(map(tuple, in_space_m([site.lon for site in sites], [site.lat for site in sites]).tolist()))
    left: dict[tuple[int, ...], set[_Point]] = defaultdict(set)
    for point in points:
        left[_cube_of(point)].add(point)

    def take_near(point: _Point) -> list[_Point]:
        cubes = product(*((index - 1, index, index + 1) for index in _cube_of(point)))
        near = [each for cube in cubes for each in left.get(cube, ()) if math.dist(each, point) <= ONE_MAST_WITHIN_M]
        for each in near:
            left[_cube_of(each)].remove(each)
        return near

    numbers: dict[_Point, int] = {}
    count = 0
    for point in points:
        if point not in numbers:
            members = take_near(point)
            for member in members if chained else ():  # the list grows as it is walked
                members += take_near(member)
            numbers |= dict.fromkeys(members, count)
            count += 1
    return [numbers[point] for point in points]


def _cube_of(point: _Point) -> tuple[int, ...]:
    return tuple(math.floor(each / ONE_MAST_WITHIN_M) for each in point)
