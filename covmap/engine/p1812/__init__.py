"""ITU-R P.1812 on a grid of heights: for given paths, and for every cell of a disc.

`exact` cuts each path's whole profile. The map, `disc`, costs the same for every cell, because a path's summary rests
on a few of its points, and neighbouring paths have theirs at much the same distance. On the sectors of `engine.radial`:

1. `radials` walks each radial over the terrain and over the clutter. For a device at every step it finds the
   candidate horizons and the highest point, and it fits the smooth Earth from running sums.
2. `cells` reads those on each cell's own path, with the two points where the clutter starts. It sums up that
   short profile, and the method's own code turns the summary into the loss.
"""
