"""Recommendation ITU-R P.1812: the basic transmission loss of a path, from its terrain and its clutter.

The work has two halves, which meet in a `PathSummary` of some twenty numbers a path (see `terms`).

1. `profiles` sums up a profile from every point. A map finds the same numbers by a shorter way.
2. `loss` turns summaries into losses, with `diffraction`. Their loops call only `series` and have no jumps, so that
   the compiler vectorises them.

Numbers in brackets are the Recommendation's equations, as ITU's validation logs and its reference implementation
cite them. The Recommendation's own text was not at hand. Its transmitter is the gateway, and its receiver the device.
"""
