"""Recognise a circuit in nodal form, and reveal its index."""
