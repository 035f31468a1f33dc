"""The registry's logo, checked and copied under a name of our own."""

import io
from pathlib import Path
from xml.etree import ElementTree

from matplotlib import image

from stagesurv.errors import InputError


def copy_logo(source: Path, folder: Path) -> str:
    """Return the copy's name."""
    try:
        content = source.read_bytes()
        if source.suffix.lower() == ".svg":
            if ElementTree.fromstring(content).tag != "{http://www.w3.org/2000/svg}svg":
                raise ValueError("not SVG")
            name = "logo.svg"
        else:
            name = "logo.png" if content.startswith(b"\x89PNG") else "logo.jpg"
            if not content.startswith((b"\x89PNG", b"\xff\xd8")):
                raise ValueError("neither PNG nor JPEG")
            image.imread(io.BytesIO(content), name.removeprefix("logo."))
    except (OSError, ValueError, SyntaxError):
        raise InputError(
            f"report.logo: {source.name} cannot be read as a picture. Save it as PNG, JPEG or SVG."
        ) from None
    (folder / name).write_bytes(content)
    return name
