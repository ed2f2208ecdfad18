"""A first stage with a proved error, for large models that dissipate energy."""
