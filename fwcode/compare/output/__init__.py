"""Makes the files of a comparison: data, tables, plots and the report."""
