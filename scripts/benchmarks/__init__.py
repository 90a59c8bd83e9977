"""One module for each section of docs/results; each has `run(corpus) -> str`."""
