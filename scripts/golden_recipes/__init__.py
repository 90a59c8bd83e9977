"""Each module has `recipes()`, which maps the names of golden files to what writes them."""
