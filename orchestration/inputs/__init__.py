"""Readers for images, winds, sensor tables and settings files."""
