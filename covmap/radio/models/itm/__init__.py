"""Longley-Rice, the Irregular Terrain Model 1.2.2, point to point.

The source is G. Hufford, "The ITS Irregular Terrain Model, version 1.2.2: The Algorithm", NTIA. Numbers in
brackets are its equations. It leaves open how a profile is read, and how some curves are drawn: there the
rules and constants are those of NTIA's reference program, whose results the tests hold.

1. `profile` reduces evenly spaced heights to a few numbers for each path.
2. `loss` turns those into a loss. The median is a curve in distance of three pieces: line of sight,
   diffraction and scatter. The climate's curves move it to the wanted percentages.

`settings` holds what all paths share, and `series` is for speed.
"""
