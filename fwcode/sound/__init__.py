"""Sound: signals with a sample rate, and the WAV files that hold them."""
