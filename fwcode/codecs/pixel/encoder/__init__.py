"""What only the encoder decides: the kind of each block, and which errors are worth their bits."""
