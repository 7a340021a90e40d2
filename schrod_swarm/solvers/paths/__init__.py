"""Path integrals: value and control at a point, with no grid, in any number of states."""
