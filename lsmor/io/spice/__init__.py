"""Linear SPICE netlists in, and subcircuits out."""

from lsmor.io.spice.reader import read, recognises
from lsmor.io.spice.writer import check, write

SUFFIXES: tuple[str, ...] = (".cir", ".sp", ".spi", ".spice", ".ckt", ".net")
SUFFIXES += (".sub", ".subckt", ".lib")

__all__ = ["SUFFIXES", "check", "read", "recognises", "write"]
