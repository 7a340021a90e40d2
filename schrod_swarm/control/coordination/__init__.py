"""Gets robots with bodies past each other. Safety never depends on it."""
