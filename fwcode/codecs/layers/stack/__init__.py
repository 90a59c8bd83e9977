"""Stacks and bands: an array of any shape as a row of images that any codec takes."""
