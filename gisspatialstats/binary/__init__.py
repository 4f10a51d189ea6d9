"""Presence/absence data: tests for spatial correlation, and the spatial probit."""
