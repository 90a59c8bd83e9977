"""The description that travels with the pixels, and the standards that its parts follow."""
