"""The compiled sweep of one sector of radials: path geometry for every cell between them.

Walking the profile of every cell would cost its length each time. But ν depends on two points of a
profile at most, and neighbouring paths have theirs at much the same distance. So a few radials find
those distances, the candidate horizons, and each cell reads the ground there alone.

                          ____....o    M     the mast
              ____..H--R''        o    o, C  the cells of one line
    M --==::::------h--r--l-------C    H     the gateway's horizon, on the nearer radial
              ''''----....L___    o    L, R  the device's horizon, on the radial to each side
                              ''''o    h, l, r  the same steps on C's own path
    ------------------------------> x

x runs away from the site along one axis of the grid, a step to each line of cells, and a radial is
y = gradient·x. `layout` holds these terms.

1. `radials` walks each radial once. For a device at every step, it finds the candidate horizons and
   averages the ground on the way.
2. `cells` goes out line by line. Each cell takes the candidates of the radials beside it, and the step just
   before itself. It reads their heights on its own path, so that a slope across the radials cannot draw
   spokes. ν follows by the Bullington construction, as in `profile_kernels`.

Loops over a line of cells are float32 and free of branches, which lets the compiler vectorise them.
Working arrays are made once for a sector, and used again.
"""
