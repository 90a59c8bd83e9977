"""What only an encoder does: it prepares the image, chooses the steps, and steers the coding."""
