"""The ways in which `fw` can code an image: `mode.py` lists them, and `choice.py` picks one."""
