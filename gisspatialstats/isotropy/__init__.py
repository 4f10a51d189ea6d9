"""Tests of isotropy (Guan 2003).

The test estimates a semivariogram or a pair correlation at a few lag vectors, and compares lags of
equal length by a Wald statistic (``statistic.py``). The covariance of the estimates comes from
subsampling, in overlapping blocks that slide over the study area. These terms are used throughout:

- The *design* is the kind of data: values on a lattice (``lattice/``), values at irregular or
  clustered sites (``sites/``), or a point pattern (``pattern/``).
- The *published* method is Guan's, with a chi-square p-value. It uses *whole* blocks, which lie
  inside the study area and hold the pairs that have both sites in them.
- The *calibrated* method simulates the p-value. It uses *cut* blocks, which may cross the outline
  and hold the pairs whose midpoint they cover.
- A cut block is made of about 4 x 4 *subsquares*, and slides by one subsquare at a time.

A constant of these modules that names no source or tuning was set by judgement. The size and power
that they give together are measured by benchmarks/isotropy_study_calibrated.py, on Guan's designs
and on others.
"""
