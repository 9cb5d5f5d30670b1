"""Pricing, thresholds and enumeration: arrays in, arrays out."""
