"""Telling of one file's failure, in a run that goes on."""


def described(error: Exception, task: str) -> str:
    """The error's message. Our own errors name their file, and any other follows ``task``."""
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{task}: it does not fit in memory. Scale it down, or pass --workers 1."
    return f"{task}: {type(error).__name__}: {error}"
