"""The registry, and a thin module for each codec."""
