"""Rebuild and forecast a moving field from gappy images or scattered sensors."""
