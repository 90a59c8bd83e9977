"""Fractal transforms on sets, measures, functions, fuzzy sets and multifunctions."""
