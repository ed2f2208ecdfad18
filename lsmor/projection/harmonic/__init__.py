"""The projection engine for models with any dependence on frequency."""
