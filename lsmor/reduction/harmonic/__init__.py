"""Reduce a `HarmonicSystem` on a band."""
