"""Text from outside, such as a file's name, made safe to show."""

import html


def printable(text: str) -> str:
    """Text with control characters and undecodable bytes spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def html_text(text: str) -> str:
    """The same, for a web page."""
    return html.escape(printable(text))
