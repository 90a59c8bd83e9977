"""What the token coder expects of a signed number, before it has seen any."""

import numpy as np
from numpy.typing import NDArray

from fwcode.entropy.tokens import FIRST_NUMBERS


def token_chances(
    centres: NDArray[np.float64], spreads: NDArray[np.float64]
) -> NDArray[np.float64]:
    """A row for each of some bell curves, where 0, 1, 2, 3... stand for 0, 1, -1, 2...

    The curve is Student's with four degrees of freedom. It has long tails, and it needs no more
    than a square root, which all machines agree on.
    """

    def share_below(ends: NDArray[np.float64]) -> NDArray[np.float64]:
        x = (ends - centres[..., None]) / spreads[..., None]
        squashed = x / np.sqrt(1 + x * x / 4)
        return 0.5 + 0.375 * squashed * (1 - squashed * squashed / 12)

    # The numbers before a token's first stand for the values between these two.
    highest, lowest = FIRST_NUMBERS // 2 + 0.5, -((FIRST_NUMBERS - 1) // 2) - 0.5
    chances = np.diff(share_below(highest) - share_below(lowest))
    return chances.clip(0).reshape(-1, chances.shape[-1])
