"""The local IFSM codec, as specified in docs/formats/lifsm.md."""
