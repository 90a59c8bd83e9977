"""What `fwcode.encode` puts around any codec: metadata, samples that are not data, and stacks.

A codec sees only a finite image of one to four channels. The layers prepare that image, and add
the container's tagged fields that turn it back into the user's array. Start reading at
`encoder.encode_picture` and `decoder.CodedArray.array`.
"""
