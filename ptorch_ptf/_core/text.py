"""Text from outside, such as a file's name, made safe to show."""


def printable(text: str) -> str:
    """Text with control characters and undecodable bytes spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
