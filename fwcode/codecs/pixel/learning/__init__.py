"""Pixel model 1, for `effort=high`: model 0, with a photographic density that learns throughout."""
