"""Establishes which code and files a measurement comes from, and sends just those to workers."""
