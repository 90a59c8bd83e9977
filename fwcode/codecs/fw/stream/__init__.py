"""The bytes of a wavelet stream, and the search for the step that meets a goal."""
