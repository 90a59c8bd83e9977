"""One module per paper, run by scripts/reproduce.py; `check` says what a module provides."""
