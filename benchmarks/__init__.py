"""Measurements of speed and of forecast accuracy."""
