"""What `fwcode.encode` puts around any codec: metadata, samples that are not data, and stacks.

A codec sees only a finite image of one to four channels, and writes its own file. The layers
prepare that image, and add the container's tagged fields that turn it back into the user's array.
"""
