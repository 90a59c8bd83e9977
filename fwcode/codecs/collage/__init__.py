"""`fw-collage`: the fractal-wavelet transform of Vrscay 2001 as a codec."""
