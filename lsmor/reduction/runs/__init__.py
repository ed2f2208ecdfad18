"""Simulate a reduced model under the user's load, with its field and its error."""
