"""Tests of isotropy (Guan 2003): lags and contrasts, subsampling, and the four designs."""
