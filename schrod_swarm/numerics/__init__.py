"""Grids, splines, the quadrature step, and the refinement that meets a tolerance."""
