"""Image files, colour and quality metrics."""
