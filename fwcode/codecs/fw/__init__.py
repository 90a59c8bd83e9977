"""`fw`, the fractal-wavelet codec that people compress with."""
