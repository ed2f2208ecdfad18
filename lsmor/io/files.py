"""The ways into this package."""

from lsmor.io.loading import inspect_file, load
from lsmor.io.paths import as_path
from lsmor.io.saving import check_destination, save

__all__ = ["as_path", "check_destination", "inspect_file", "load", "save"]
