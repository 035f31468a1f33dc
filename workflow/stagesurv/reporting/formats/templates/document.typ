// The layout of the PDF files. formats/pdf.py passes the document as JSON, and describes its keys.
#let doc = json(bytes(sys.inputs.document))
#let ink = rgb("#1d2733")
#let deep = rgb("#12344d")
#let accent = rgb("#0b5a8a")
#let muted = rgb("#566270")
#let rule = rgb("#dde2e8")
#let tint = rgb("#f2f5f8")
#let amber = rgb("#8a5a00")

// A table of up to this many rows is never broken over two pages.
#let most-unbroken-rows = 10
// A table of up to this many rows stays on one page with its caption.
#let most-rows-with-caption = 34
// Up to this many blocks that open a section stay with its first table or figure.
#let most-opening-blocks = 3
// Longer contents are set in two columns.
#let most-entries-in-one-column = 16

#let authors = if doc.publisher == "" { () } else { doc.publisher }
#set document(title: doc.title, author: authors, date: none)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, lang: doc.language, fill: ink)
#set par(leading: 0.55em, spacing: 0.85em)
#set list(marker: text(fill: accent, "•"), spacing: 0.7em)
#set enum(spacing: 0.7em)
#show quote.where(block: true): set block(above: 1em, below: 1em)
#show quote.where(block: true): quotation => block(
  inset: (left: 9pt, y: 2pt), stroke: (left: 2pt + rule), quotation.body,
)
#set page(paper: doc.paper, margin: (x: 21mm, top: 18mm, bottom: 21mm), footer: context {
  let page-number = counter(page).get().first()
  if page-number > 1 {
    let parts = query(heading.where(level: 1)).filter(part => part.location().page() <= page-number)
    set text(size: 8.5pt, fill: muted)
    let part-title = if parts.len() > 0 { parts.last().body }
    grid(columns: (1fr, auto), gutter: 2em, doc.title, [#part-title #h(1em) *#page-number*])
  }
})
#show heading: set text(fill: deep, weight: "regular")
#show heading.where(level: 1): part => block(
  width: 100%, above: 2em, below: 0.8em, sticky: true, inset: (bottom: 7pt),
  stroke: (bottom: 1.2pt + deep), text(size: 21pt, part.body),
)
#show heading.where(level: 2): set text(size: 15pt)
#show heading.where(level: 2): set block(above: 1.4em, below: 0.7em)
#show heading.where(level: 3): set text(size: 12pt, weight: "bold")
#show heading.where(level: 3): set block(above: 1.4em, below: 0.8em)

// The line above a table or a figure.
#let exhibit-title(exhibit) = block(sticky: true, below: 0.6em, text(size: 10pt, weight: "bold")[
  #text(fill: accent, exhibit.label) #h(0.4em) #exhibit.title
])

// A caption or footnotes.
#let small-print(body) = block(
  above: 0.45em, below: 0.45em, text(size: 8pt, fill: muted, par(leading: 0.42em, body)),
)

#let footnote-mark(letters) = text(fill: amber, super(typographic: false, size: 0.75em, letters))

// What stands in a cell. `detail-width` is the room, in characters, for an interval or a percentage
// and for footnote marks. With `stacked`, the detail goes on a second line.
#let cell-content(cell, strong: false, detail-width: 0, stacked: false) = {
  let (value, letters, detail, anchor, is-absent, is-withheld) = cell
  if is-withheld { value = text(fill: muted, size: 8pt, style: "italic", value) }
  else if strong { value = text(weight: "bold", value) }
  if anchor != "" { value = link(label(anchor), value) }
  if detail != "" { detail = text(size: 8pt, fill: muted, detail) }
  if letters != "" { letters = footnote-mark(letters) }
  if detail-width == 0 or stacked or is-absent {
    value
    letters
    if detail != "" { linebreak(); box(detail) }
  } else {
    // The same room in every row, so that the digits above and below line up.
    box({
      value
      box(width: 5pt + detail-width * 3.5pt, align(left, box({
        if detail != "" { h(2.5pt); detail }
        letters
      })))
    })
  }
}

// A table's one or two rows of headings.
#let table-header(data) = {
  let heading-text(name) = text(size: 8.5pt, weight: "bold", fill: muted, name)
  table.header(
    ..data.spanners.map(((name, span)) => table.cell(
      colspan: span,
      align: center,
      stroke: (bottom: if name != "" { 0.4pt + muted }),
      heading-text(name),
    )),
    ..data.columns.zip(data.heading_widths).map(((name, width)) => {
      // A long name wraps, so that it does not take the room of the rows' names.
      if width > 0 { box(width: width * 1pt, heading-text(name)) } else { heading-text(name) }
    }),
  )
}

// The cells of one row. A row of one cell is a heading over the rows that follow.
#let table-row(row, data) = if row.cells.len() == 1 {
  let title = text(fill: deep, cell-content(row.cells.first(), strong: true))
  table.header(level: 2, table.cell(colspan: data.columns.len(), fill: tint, title))
} else {
  row.cells.zip(data.detail_widths).map(((cell, detail-width)) => table.cell(
    breakable: false,
    cell-content(cell, strong: row.strong, detail-width: detail-width, stacked: data.stacked),
  ))
}

// A table without its title and notes.
#let table-grid(data) = {
  let header-rows = if data.spanners.len() > 0 { 2 } else { 1 }
  let has-details(column) = data.detail_widths.at(column, default: 0) > 0
  let column-width(column) = {
    if data.numeric.at(column) { auto }
    else if column == 0 and not data.numeric.contains(true) { 0.6fr }
    else { 1fr }
  }
  let horizontal-alignment(column) = {
    if not data.numeric.at(column) { left } else if has-details(column) { center } else { right }
  }
  let left-inset(column) = {
    if data.numeric.at(column) { data.gap * 1pt } else if column > 0 { 10pt } else { 4pt }
  }
  let right-inset(column) = {
    if column > 0 and not has-details(column) and has-details(column + 1) { 7pt } else { 3pt }
  }
  let line-below(row) = {
    if row == header-rows - 1 { 0.8pt + deep } else if row >= header-rows { 0.4pt + rule }
  }
  table(
    columns: range(data.columns.len()).map(column-width),
    align: (column, row) => {
      horizontal-alignment(column) + if row < header-rows { bottom } else { top }
    },
    inset: (column, row) => (left: left-inset(column), right: right-inset(column), y: 3.1pt),
    stroke: (column, row) => (bottom: line-below(row)),
    table-header(data),
    ..data.rows.map(row => table-row(row, data)).flatten(),
  )
}

#let show-table(data) = {
  let row-count = data.rows.len()
  block(breakable: row-count > most-unbroken-rows, above: 1.4em, below: 1.3em, {
    exhibit-title(data)
    set text(size: 9pt, number-width: "tabular")
    set par(leading: 0.4em)
    let stays-with-caption = data.caption != "" and row-count <= most-rows-with-caption
    block(below: 0.6em, sticky: stays-with-caption, table-grid(data))
    if data.caption != "" { small-print(data.caption) }
    if data.footnotes.len() > 0 {
      let footnotes = data.footnotes.map(((letter, note)) => [#footnote-mark(letter)~#note])
      small-print(footnotes.join(h(0.7em)))
    }
  })
}

// A figure is as wide as the text, unless it would then be more than 600 points high.
#let show-figure(data) = block(breakable: false, above: 1.4em, below: 1.3em, {
  exhibit-title(data)
  let (width, height) = data.size
  let shown-width = calc.min(476, 600 * width / height) * 1pt
  image("/" + data.path + ".svg", width: shown-width, alt: data.description)
  if data.caption != "" { small-print(data.caption) }
})

// A piece of the registry's text.
#let show-span(span) = {
  let shown = if span.text == "\n" { linebreak() } else if span.code { raw(span.text) } else { span.text }
  if span.is_mark { shown = footnote-mark(shown) }
  if span.emphasis { shown = emph(shown) }
  if span.strong { shown = strong(shown) }
  if span.link != "" { shown = link(span.link, text(fill: accent, underline(shown))) }
  shown
}

// The paragraphs, lists and quotations of the registry's text.
#let show-prose(parts) = for part in parts {
  if part.kind == "Passage" { par(part.spans.map(show-span).join()) }
  else if part.kind == "Quotation" { quote(block: true, show-prose(part.parts)) }
  else {
    let items = part.items.map(item => [#show-prose(item)])
    if part.start == none { list(..items) } else { enum(start: part.start, ..items) }
  }
}

// Any block. `depth` is the level that a section's heading has here.
#let show-block(data, depth) = {
  if data.kind == "Section" {
    [#heading(level: depth, data.title)#label(data.anchor)]
    // The text that opens a subsection stays with its first figure or table.
    let first-exhibit = data.blocks.position(inner => inner.kind in ("Figure", "Table"))
    let has-opening = depth > 1 and first-exhibit != none and first-exhibit <= most-opening-blocks
    for (position, inner) in data.blocks.enumerate() {
      let shown = show-block(inner, depth + 1)
      let is-text = inner.kind in ("Paragraph", "Notice")
      let is-opening = has-opening and position < first-exhibit and is-text
      if is-opening { block(sticky: true, shown) } else { shown }
    }
  } else if data.kind == "Table" { show-table(data) }
  else if data.kind == "Figure" { show-figure(data) }
  else if data.kind == "Paragraph" { par(data.text) }
  else if data.kind == "Prose" {
    show-prose(data.parts)
    if data.footnotes.len() > 0 {
      let footnotes = data.footnotes.map(note => note.spans.map(show-span).join())
      block(above: 0.7em, below: 1em, small-print(footnotes.join(h(0.7em))))
    }
  }
  else if data.kind == "Bullets" { list(..data.items) }
  else if data.kind == "Notice" {
    block(
      width: 100%, breakable: false, fill: rgb("#fdf6e7"), stroke: (left: 2pt + rgb("#c78500")),
      inset: (x: 9pt, y: 6pt), text(size: 9.5pt)[*#doc.caution* #data.text],
    )
  } else if data.kind == "Listing" {
    block(sticky: true, above: 1.6em, text(size: 10pt, weight: "bold", data.title))
    block(width: 100%, fill: tint, inset: 8pt, text(size: 8pt, raw(data.text, block: true)))
  }
}

// A section's line in the contents.
#let contents-entry(section) = link(label(section.anchor), block(spacing: 0.8em, width: 100%, {
  text(weight: if section.is_site { "regular" } else { "bold" }, section.title)
  box(width: 1fr, inset: (x: 3pt), text(fill: muted, repeat(gap: 2pt, ".")))
  context counter(page).at(label(section.anchor)).first()
}))

// The cover, with the contents.
#if doc.logo != "" {
  image("/" + doc.logo, height: 22mm, width: 60mm, fit: "contain", alt: "Logo")
}
#v(18mm)
#block(width: 100%, fill: deep, inset: (x: 12mm, y: 16mm), {
  set text(fill: rgb("#c9dbe8"), size: 12pt)
  if doc.publisher != "" { par(text(tracking: 0.08em, size: 10.5pt, upper(doc.publisher))) }
  block(above: 1.2em, below: 1.5em, text(size: 28pt, fill: white, par(leading: 0.4em, doc.title)))
  if doc.subtitle != "" { par(doc.subtitle) }
})
#v(10mm)
#pad(x: 12mm, {
  let entries = doc.sections.map(contents-entry)
  if entries.len() <= most-entries-in-one-column { entries.join() } else {
    let half = calc.ceil(entries.len() / 2)
    let halves = (entries.slice(0, half).join(), entries.slice(half).join())
    grid(columns: (1fr, 1fr), gutter: 9mm, ..halves)
  }
})

// Each site has pages to itself, unless the document lets it have the free half of a page.
#for (position, section) in doc.sections.enumerate() {
  let starts-page = position == 0 or section.is_site or doc.sections.at(position - 1).is_site
  let follows-site = position > 0 and doc.sections.at(position - 1).is_site
  if doc.sites_share_pages and follows-site and section.is_site {
    // This empty block moves to the next page if it does not fit. Its room is then given back.
    block(height: 50%, breakable: false, above: 3em, below: 0pt)
    v(-50% - 2em)
  } else if starts-page { pagebreak(weak: true) }
  show-block(section, 1)
}
