"""Neighbour search, and sums over pairs of sites or cells."""
