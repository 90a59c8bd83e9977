"""Exact coding by linear prediction in three dimensions. Bounded files are exact on a grid."""
