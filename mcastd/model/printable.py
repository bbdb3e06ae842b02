"""Names come from switches, peers and files. They must not be able to steer a terminal, or to start a line."""


def printable(text: str) -> str:
    """With each control character, line break and bidi mark written as its escape."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
