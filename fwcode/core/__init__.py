"""What every codec stands on: the interface, the container, errors and searches."""
