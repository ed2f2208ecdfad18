"""Reduce circuits in nodal form to passive models."""
