"""Fits the weights of the pixel coder; scripts/fit_pixel.py runs it."""
