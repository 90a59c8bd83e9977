"""The range coder and its probability models."""
