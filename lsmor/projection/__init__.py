"""Grow a Galerkin projection until it is accurate, and compress it."""
