"""The local IFSM codec, as specified in docs/formats/ifsm.md."""
