"""TIFF through tifffile, which keeps every depth but leaves the meaning of samples to us."""
