"""Structures whose unknowns belong to several fields, such as a solid and a fluid."""
