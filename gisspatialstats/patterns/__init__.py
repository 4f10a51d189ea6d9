"""Point patterns: pair correlation, Ripley's K and the case-control test."""
