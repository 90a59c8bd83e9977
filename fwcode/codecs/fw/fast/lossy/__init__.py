"""Lossy coding by wavelets, with a transform across the slices first."""
