"""Chooses how an image is coded, and codes it exactly where that is asked for or is smaller."""
