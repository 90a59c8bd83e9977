"""`effort=fast`: small kernels with no network, for images and volumes alike."""
