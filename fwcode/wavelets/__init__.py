"""Non-expansive wavelet transforms at any size, and the quadtree of their coefficients."""
