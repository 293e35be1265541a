"""Sparse symmetric positive definite systems: factorisation and lowest eigenpairs."""
