"""The coding loop that runs a model: over levels, then tiles, then rows of coefficients."""
