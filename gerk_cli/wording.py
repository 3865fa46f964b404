"""Pieces of messages."""

_LONGEST_NAME = 200


def printable(name: str) -> str:
    """A name from an untrusted file, with control characters spelt out so that no terminal acts on them."""
    text = "".join(
        c if c.isprintable() else c.encode("unicode_escape").decode() for c in name[:_LONGEST_NAME]
    )
    return text + "…" * (len(name) > _LONGEST_NAME)


def file_label(path: str) -> str:
    """What messages call an input."""
    return "standard input" if path == "-" else printable(path)


def size_text(nbytes: float) -> str:
    """A size in the binary units of `--memory`, such as "1.5 GiB"."""
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if nbytes < 1000 or unit == "PiB":
            break
        nbytes /= 1024
    return f"{nbytes:.3g} {unit}"


def count(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 row" or "1,850 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
