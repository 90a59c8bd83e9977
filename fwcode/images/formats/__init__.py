"""The readers and writers behind `fwcode.images.files`. They work on bytes, never on paths."""
