"""Mergers and the changes in market structure they cause."""
