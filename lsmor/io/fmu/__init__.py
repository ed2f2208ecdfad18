"""Functional mock-up units, after FMI 2.0."""

from lsmor.io.fmu.writer import check, write

__all__ = ["check", "write"]
