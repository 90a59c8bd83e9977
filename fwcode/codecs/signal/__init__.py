"""The `fw-signal` codec, specified in docs/formats/fw-signal.md."""
