"""All that a reader can read in a report's folder."""

import re
import zipfile

import pypdf

WHOLE = re.compile(r"(?<![\w.,#-])\d+(?![\w.])|(?<=,)\d+(?=,)")
THOUSANDS = re.compile(r"(?<![\d.,])\d,\d{3}(?![\d.,])")


def texts_in(folder):
    for path in (path for path in folder.rglob("*") if path.is_file()):
        if path.suffix == ".pdf":
            yield path, " ".join(page.extract_text() for page in pypdf.PdfReader(path).pages)
        elif path.suffix in (".xlsx", ".docx"):
            with zipfile.ZipFile(path) as archive:
                parts = [n for n in archive.namelist() if re.search("sheet|trings|/document", n)]
                xml = " ".join(archive.read(name).decode() for name in parts)
            # A cell of text holds its place in the list of texts.
            yield path, re.sub("<[^>]*>", " ", re.sub(r't="s"><v>\d+', ">", xml))
        elif path.suffix in (".html", ".svg"):
            text = re.sub(r"(?s)<style.*?</style>", "", path.read_text(encoding="utf-8"))
            yield path, re.sub("<[^>]*>", " ", text)
        elif path.suffix in (".csv", ".json") or path.name == "data.js":
            yield path, path.read_text(encoding="utf-8")


def whole_numbers_in(folder):
    """By the file's path within the folder."""
    return {
        str(path.relative_to(folder)): set(
            WHOLE.findall(THOUSANDS.sub(lambda found: found[0].replace(",", ""), text))
        )
        for path, text in texts_in(folder)
    }
