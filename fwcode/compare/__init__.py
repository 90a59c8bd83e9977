"""Runs codecs over images and reports how they compare."""
