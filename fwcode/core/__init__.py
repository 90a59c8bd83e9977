"""What every codec stands on: the interface, the container, errors and searches."""

import time

IMPORTED_AT = time.time()
"""A source file that changed after this may differ from the code that is running."""
