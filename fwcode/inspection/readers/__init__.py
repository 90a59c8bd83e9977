"""For each family of codecs, a decoder that keeps what it reads."""
