"""Longley-Rice on a grid of heights.

`paths` reads each path's whole profile, in equal steps of about one cell. That is the reference.

`disc` gives every cell nearly the same answer at a cost that does not grow with the distance:

1. A sector's radials are walked once. For a device at each step they note the candidate horizons, and they
   keep the running sums from which any least-squares line follows. Δh is found only now and then.
2. Each cell reads those few steps on its own path, and takes long least-squares lines and Δh from the radials on
   both sides. The method's formulas then run for every cell, so no loss is ever interpolated.
"""
