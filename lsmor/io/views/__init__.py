"""Results on a mesh, for ParaView, and the outputs of a run as a table."""
