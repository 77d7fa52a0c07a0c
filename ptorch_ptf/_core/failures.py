"""Telling a bad file from a fault in our code, and describing either in a run that goes on."""

import traceback

# Bad data does not cause these. A wrong call does, or a library whose interface has changed.
_PROGRAMMING_ERRORS = (
    AssertionError,
    AttributeError,
    DeprecationWarning,
    ImportError,
    NameError,
    TypeError,
)
# These take the type of a TIFF tag from the file, so in them a TypeError does mean damage.
_TAG_PARSERS = ("tifffile", "PIL.TiffImagePlugin")


def is_our_fault(error: Exception) -> bool:
    """Whether an error that was raised while a file was parsed points at the program."""
    if not isinstance(error, _PROGRAMMING_ERRORS):
        return False
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return not (frames and frames[-1].f_globals.get("__name__", "").startswith(_TAG_PARSERS))


def described(error: Exception, task: str) -> str:
    """The error's message. Our own errors name their file, and any other follows ``task``."""
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{task}: it does not fit in memory. Scale it down, or pass --workers 1."
    message = f"{task}: {type(error).__name__}: {str(error).rstrip('.')}."
    if isinstance(error, _PROGRAMMING_ERRORS):
        message += " This is a fault in ptorch-ptf and not in the file. Please report it."
    return message
