"""Other people's codecs behind the `Codec` interface. They write their own native files."""

from fwcode.codecs.peers.arrays import Lerc, Sperr, Sz3, Zfp
from fwcode.codecs.peers.formats import Avif, Jpeg, Jpeg2000, Webp
from fwcode.codecs.peers.htj2k import Htj2k
from fwcode.codecs.peers.jpeg_xl import JpegXl
from fwcode.codecs.peers.lossless import JpegLs, Png

__all__ = [
    "Avif",
    "Htj2k",
    "Jpeg",
    "Jpeg2000",
    "JpegLs",
    "JpegXl",
    "Lerc",
    "Png",
    "Sperr",
    "Sz3",
    "Webp",
    "Zfp",
]
