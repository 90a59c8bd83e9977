"""The `moments` codec: pictures as invariant measures of homogeneous IFS."""
