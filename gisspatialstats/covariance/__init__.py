"""Covariances and variograms: kernel estimates, their repair, and parametric models."""
