"""What was read: the files, and anything that no analysis took."""

from collections.abc import Mapping, Sequence
from typing import Any

from stagesurv.reporting.document import (
    Block,
    Bullets,
    Cell,
    Paragraph,
    Row,
    Section,
    Table,
)
from stagesurv.reporting.published import Published
from stagesurv.reporting.text import NO_VALUE, number, plain, sentence


def registry(edition: Mapping[str, Any], analyses: Sequence[Published]) -> Section:
    """`analyses` includes the gathered entries themselves."""
    read, rules, labels = edition["registry"], analyses[0].rules, analyses[0].labels
    # Exact, this total less the patients analysed could give away a small exclusion.
    rounding = f" ({rules.rounding_note})" if rules.hides_counts else ""
    blocks: list[Block] = [
        Paragraph(
            f"The case data have {rules.rounded(read['rows'])} rows{rounding}. Each analysis "
            "selects some of them, and its own table accounts for all that it selected."
        )
    ]
    left_out = [
        sentence(f"left out: {own['what']} ({rules.rounded(own['patients'])} patients)")
        for own in edition["skipped"]
    ]
    if remarks := [plain(text) for text in (*read["notes"], *left_out)]:
        blocks.append(Bullets(remarks))
    blocks += [_ungrouped(own) for own in analyses if "ungrouped" in own.results.tables]
    rows = [
        Row(
            [
                Cell(labels.level("sex", own["group"])),
                Cell(str(own["year"])),
                *(
                    Cell(NO_VALUE if own[k] is None else number(own[k], 1), True)
                    for k in ("at_birth", "at_65")
                ),
            ]
        )
        for own in read["life_expectancy"]
    ]
    if rows:
        title = "Life expectancy that the life table implies, in years"
        remark = "These should be close to the population's published figures."
        blocks.append(Table(title, ["Sex", "Year", "At birth", "At 65"], rows, remark))
    return Section("The files", "files", blocks)


def _ungrouped(entry: Published) -> Table:
    codes = entry.results.tables["ungrouped"]
    rows = [
        Row([Cell(plain(str(code))), entry.rules.count_cell(count)])
        for code, count in zip(codes["code"], codes["n"], strict=True)
    ]
    title = f"Codes in no site group: {entry.entry_title}"
    return Table(title, ["Code", "Records"], rows, entry.rules.counts_note)
