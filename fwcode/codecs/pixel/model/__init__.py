"""The probability model and the scan: all that a decoder must repeat bit for bit."""
