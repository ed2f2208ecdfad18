"""Reduced bases for the whole solution of a steady or transient problem with parameters."""
