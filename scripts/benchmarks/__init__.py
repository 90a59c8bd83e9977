"""One module per page of docs/results; each has `run(corpus) -> str`."""
