"""A table saved in each format, by other libraries than those that read it where there are any."""

import bz2
import csv
import gzip
import io
import lzma
from dataclasses import dataclass, field

import pandas as pd
import pyreadstat
import xlsxwriter

LABELLED = ("dta", "sav")
STATISTICAL = (*LABELLED, "xpt")
PACKERS = {"gz": gzip, "bz2": bz2, "xz": lzma}


class Chooser:
    """Random choices that are remembered, so that a failure can say what it was of.

    A choice is made once, so all the files of one export get the same.
    """

    def __init__(self, rng):
        self.rng = rng
        self.made = {}

    def __call__(self, what, options):
        if what not in self.made:
            options = list(options)
            self.made[what] = options[self.rng.integers(len(options))]
        return self.made[what]


@dataclass
class Sheet:
    """A table to be saved in one format. Each column is a list of text, numbers, dates and None."""

    format: str
    columns: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)
    # SPSS's user-defined missing values.
    declared_missing: dict = field(default_factory=dict)
    # Excel's merged cells, each as its column, its first row and its last row.
    merged: list = field(default_factory=list)

    def append(self, row):
        for name, values in self.columns.items():
            values.append(row.get(name))

    def save(self, folder, stem, choose, may_pack=True):
        """Write the file, and return its path. A CSV file gets a random dialect."""
        path = folder / f"{stem}.{self.format}"
        if self.format == "csv":
            kind = stem.partition("_")[0]
            return self._text(
                path, lambda what, options: choose(f"{kind} {what}", options), may_pack
            )
        frame = pd.DataFrame(self.columns)
        if self.format == "xlsx":
            save_workbook(path, {"Sheet1": self})
        elif self.format == "parquet":
            frame.to_parquet(path)
        elif self.format == "dta":
            pyreadstat.write_dta(frame, path, variable_value_labels=self.labels)
        elif self.format == "sav":
            missing = self.declared_missing
            pyreadstat.write_sav(
                frame, path, variable_value_labels=self.labels, missing_ranges=missing
            )
        else:
            pyreadstat.write_xport(frame, path)
        return path

    def _text(self, path, choose, may_pack):
        delimiter = choose("delimiter", ",,;\t|")
        decimal = choose("decimal", ".," if delimiter in ";\t" else ".")
        quoting = choose("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        ending = choose("line end", ["\n", "\r\n"])
        text = io.StringIO()
        text.write(choose("title", ["", "", "", f"Export für 2018{ending}{ending}"]))
        writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
        writer.writerow(self.columns)
        for row in zip(*self.columns.values(), strict=True):
            writer.writerow(
                repr(cell).replace(".", decimal) if isinstance(cell, float) else cell
                for cell in row
            )
        encoding = choose("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        try:
            data = text.getvalue().encode(encoding)
        except UnicodeEncodeError:
            data = text.getvalue().encode("utf-8")
        if may_pack and (suffix := choose("packed", [None] * 9 + list(PACKERS))):
            path = path.with_suffix(f".csv.{suffix}")
            data = PACKERS[suffix].compress(data)
        path.write_bytes(data)
        return path


def save_workbook(path, sheets):
    """Write an Excel file with these sheets, which are given by their titles."""
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for title, sheet in sheets.items():
            page = book.add_worksheet(title)
            for number, (name, values) in enumerate(sheet.columns.items()):
                page.write_column(0, number, [name, *values])
            for name, first, last in sheet.merged:
                number = list(sheet.columns).index(name)
                value = sheet.columns[name][first]
                page.merge_range(first + 1, number, last + 1, number, value, book.add_format())
