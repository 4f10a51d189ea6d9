"""Latent Gaussian models on a graph of areas, by group and period. It knows nothing of diseases.

A model is a list of `terms`, whose hyperparameters have `priors`, and a `likelihood`. `fit` finds
its posterior by expectation propagation. These words are used throughout:

- A *slice* is one group in one period, and a *cell* is one area in one slice. Arrays of cells have
  the shape (slices, areas), with slice ``group * periods + period``.
- *eta* is a cell's linear predictor: its log relative risk, or its log odds ratio.
- A *map* is a vector with one random effect for each area. It is the sum of a *spatial* part, which
  is an intrinsic autoregression (ICAR) plus any regressions on the areas, and of each area's *own*,
  independent part.
- An area's *coefficients* are its values in all the maps. A map that changes over time has one for
  each period.
- A *common* effect has one value for each slice, which all the areas share.
- *Pseudo-data* are the normal observations that replace the cells' likelihoods, and a *cavity* is
  the distribution of a quantity given all the data but its own.
- A cell's *tilted* distribution is its cavity times its true likelihood.
- A cell's *wide effect* is a rare outlier effect, which gives eta heavy tails.
"""
