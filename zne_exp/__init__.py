"""Physically bounded zero-noise extrapolation."""
