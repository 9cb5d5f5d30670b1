"""Formulas, parameters, random draws, and the model applied to a panel."""
