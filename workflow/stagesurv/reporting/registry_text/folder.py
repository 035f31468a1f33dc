"""Find and decode the files in the folder `report.text`."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from stagesurv.errors import InputError, Problems, problems_at
from stagesurv.messages import N_
from stagesurv.settings.yaml_text import END_OF_FILE, FALLBACK_ENCODING, encoding_of

FOREWORD = "foreword"
# The texts that are about no site, with their titles.
PLACES = {
    FOREWORD: N_("Foreword"),
    "acknowledgements": N_("Acknowledgements"),
    "citation": N_("How to cite this report"),
}
SITES_FOLDER = "sites"
SUFFIXES = (".md", ".markdown")
MAX_BYTES = 1_000_000
# Editors and operating systems leave such files behind.
LEFTOVERS = (".*", "~$*", "#*#", "*~", "*.bak", "thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class TextFile:
    """One Markdown file."""

    # Its path as messages give it, such as "text/sites/colon.md".
    name: str
    text: str
    # Whether it is not Unicode, so that its encoding was guessed.
    is_encoding_guessed: bool = False

    @property
    def stem(self) -> str:
        """The file's name without its folder and its suffix, which says where the text belongs."""
        return PurePosixPath(self.name).stem

    @property
    def place(self) -> str | None:
        """The key of PLACES that the file is named for, or None if it must be a site's."""
        return self.stem.casefold() if self.stem.casefold() in PLACES else None


def read_folder(folder: Path) -> list[TextFile]:
    """Return the files of the folder and of its folder `sites`. Any other entry is an error."""
    if not folder.is_dir():
        raise InputError(
            f"report.text: there is no folder {folder}. Give the folder that has foreword.md and "
            "your other Markdown files."
        )
    files, problems = [], Problems()
    try:
        for path in _entries(folder):
            name = (folder.name / path.relative_to(folder)).as_posix()
            with problems.collected(), problems_at(f"{name}: "):
                files.append(_read_file(path, folder, name))
    except OSError as error:
        raise InputError(
            f"report.text: {error.filename} cannot be read ({error.strerror}). Check its "
            "permissions."
        ) from None
    problems.raise_any()
    return files


def _entries(folder: Path) -> list[Path]:
    """Return the folder's entries, with those of its folder `sites` in place of that folder."""
    entries: list[Path] = []
    for path in folder.iterdir():
        is_of_sites = path.name.casefold() == SITES_FOLDER and path.is_dir()
        entries += path.iterdir() if is_of_sites and not path.is_symlink() else [path]
    return sorted(
        path
        for path in entries
        if not any(PurePosixPath(path.name.casefold()).match(pattern) for pattern in LEFTOVERS)
    )


def _read_file(path: Path, folder: Path, name: str) -> TextFile:
    """Return one entry of the folder as text. `name` is what messages call it."""
    if path.is_symlink() and not (path.is_file() and folder.resolve() in path.resolve().parents):
        raise InputError("is a link to no file of this folder. Put a copy in its place.")
    if not path.is_file() or path.suffix.casefold() not in SUFFIXES:
        choices = ", ".join(f"{place}.md" for place in PLACES)
        raise InputError(
            f"has no place in the report. The folder may hold {choices} and "
            f"{SITES_FOLDER}/<a site's name>.md. Rename it, or move it elsewhere."
        )
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"has more than {MAX_BYTES:,} bytes. Remove any pictures, or shorten it.")
    content = path.read_bytes()
    encoding = encoding_of(content)
    not_text = InputError("is not plain text. Save it as text in UTF-8.")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        raise not_text from None
    if "\0" in text or text.startswith("{\\rtf"):
        raise not_text
    text = text.removeprefix("\ufeff").rstrip(END_OF_FILE)
    return TextFile(name, text, is_encoding_guessed=encoding == FALLBACK_ENCODING)
