"""Estimators that take market structure as given."""
