"""The errors that fwcode raises when it refuses something."""


class FwcodeError(ValueError):
    """A refusal. The message is one line that names the cause and, where it can, the fix."""


class DamagedFileError(FwcodeError):
    """Bytes that no encoder wrote."""

    def __str__(self) -> str:
        return f"the file is damaged: {super().__str__()}"


class TargetError(FwcodeError):
    """A rate or quality that the codec cannot reach on this image."""
