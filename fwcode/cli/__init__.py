"""The fwcode command: parses arguments, calls the library and prints."""
