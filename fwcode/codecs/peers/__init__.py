"""Other people's codecs behind the `Codec` interface. They write their own native files."""

from fwcode.codecs.peers.formats import Avif, Jpeg, Jpeg2000, Webp
from fwcode.codecs.peers.jpeg_xl import JpegXl

__all__ = ["Avif", "Jpeg", "Jpeg2000", "JpegXl", "Webp"]
