"""The pixel-domain coder of `fw`, which predicts each pixel from the image's own past.

`model` is what an encoder and its decoder share, `encoder` holds the encoder's free choices, and
`stream` the bytes. docs/formats/pixel.md describes them.
"""
