"""Formulas: parsed, never executed, and differentiated exactly."""
