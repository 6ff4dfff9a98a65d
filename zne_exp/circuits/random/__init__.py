"""Random circuits, rejection-sampled into bins of their ideal value."""
