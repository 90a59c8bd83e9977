"""Files with symmetric borders, and with a wavelet of the user's own."""

from collections.abc import Callable

import pywt

import fwcode


def own(name: str) -> pywt.Wavelet:
    return pywt.Wavelet("mine", filter_bank=pywt.Wavelet(name).filter_bank)


def recipes() -> dict[str, Callable[[], bytes]]:
    image = fwcode.sample_image("camera")[100:137, 200:250]
    signal = image.ravel()[:701]
    return {
        # The bytes that release 1.1 writes for plain bior4.4.
        "spiht-periodic": lambda: fwcode.encode(image, "spiht:wavelet=bior4.4/periodic", bpp=1),
        "spiht-symmetric": lambda: fwcode.encode(image, "spiht:wavelet=bior3.5", bpp=1),
        "spiht-own-wavelet": lambda: fwcode.encode(image, "spiht", wavelet=own("db3"), bpp=1),
        "fw-collage-own-wavelet": lambda: fwcode.encode(
            image, "fw-collage", wavelet=own("bior4.4"), bpp=1
        ),
        "fw-signal-own-wavelet": lambda: fwcode.encode(signal, wavelet=own("bior1.3"), bpp=2),
    }
