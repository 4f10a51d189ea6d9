"""Local linear regression with correlated errors, and disease maps."""
