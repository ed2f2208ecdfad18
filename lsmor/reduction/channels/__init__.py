"""Let the field, initial states, and each input and output count by their own size."""
