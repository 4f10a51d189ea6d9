"""Neighbour search, and sums over pairs of sites or cells.

`tree` finds the pairs of sites within a distance. `differences` and `products` sum over them, for
variograms and for covariances. The pairs of a raster's cells are summed in three ways, because each
is quick at one job only. For N cells and L lags:

- `lags` gives the sums at every lag vector over the whole raster, by FFT in about N log N steps. It
  cannot tell where in the raster a pair lies.
- `shifts` gives the sums by distance within each of many tiles, as cross-validation and the
  bootstrap need. It takes N L steps, so it samples the pairs at long lags.
- `isotropy.lattice` gives the sums at a handful of lags in every sliding block of many simulated
  fields, from a summed-area table for each lag. It also takes N L steps, but it stores L sums for
  each of up to 490,000 blocks, which would be too many for the thousands of lags in `shifts`.
"""
