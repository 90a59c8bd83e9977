"""Sound, and WAV files. The code is in `fwcode.sound`; this is its public path."""

from fwcode.sound.signal import Sound
from fwcode.sound.wav import is_wav as is_wav
from fwcode.sound.wav import read_wav, write_wav

__all__ = ["Sound", "read_wav", "write_wav"]
