"""The fractal-wavelet transform: subtree maps, collage search and self-prediction."""
