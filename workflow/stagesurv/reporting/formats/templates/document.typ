#let doc = json(bytes(sys.inputs.document))
#let deep = rgb("#12344d")
#let accent = rgb("#0b5a8a")
#let muted = rgb("#566270")
#let rule = rgb("#dde2e8")
#let tint = rgb("#f2f5f8")
#let amber = rgb("#8a5a00")

#set document(title: doc.title, author: if doc.publisher == "" { () } else { doc.publisher }, date: none)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, lang: "en", fill: rgb("#1d2733"))
#set par(leading: 0.6em, spacing: 0.95em)
#set list(marker: text(fill: accent, "•"), spacing: 0.8em)
#set page(paper: doc.paper, margin: (x: 21mm, top: 21mm, bottom: 23mm), footer: context {
  let here = counter(page).get().first()
  if here > 1 {
    let parts = query(heading.where(level: 1, outlined: true)).filter(h => h.location().page() <= here)
    set text(size: 8.5pt, fill: muted)
    grid(columns: (1fr, auto), gutter: 2em, doc.title, [#if parts.len() > 0 { parts.last().body } #h(1em) #here])
  }
})
#show heading: set text(fill: deep, weight: "regular")
#show heading.where(level: 1): own => block(
  width: 100%, above: 2.6em, below: 1.2em, sticky: true, inset: (bottom: 7pt),
  stroke: (bottom: 1.2pt + deep), text(size: 21pt, own.body),
)
#show heading.where(level: 2): set text(size: 16pt)
#show heading.where(level: 2): set block(above: 1.5em, below: 0.7em)
#show heading.where(level: 3): set text(size: 12pt, weight: "bold")
#show heading.where(level: 3): set block(above: 1.6em, below: 0.8em)
#show outline.entry.where(level: 1): set text(weight: "bold")
#show outline.entry.where(level: 1): set block(above: 1em)

#let title-of(kind, own) = block(sticky: true, above: 1.6em, below: 0.7em, text(size: 10pt, weight: "bold")[
  #text(fill: accent)[#kind #own.number] #h(0.4em) #own.title
])
#let small(body) = block(above: 0.6em, below: 0.5em, text(size: 8.5pt, fill: muted, body))
#let mark(letters) = text(fill: amber, super(typographic: false, size: 0.75em, letters))

#let cell-of(cell, strong: false, room: 0) = {
  let (value, letters, detail, anchor) = cell
  if value == "withheld" { value = text(fill: muted, size: 8.5pt, style: "italic", value) }
  else if strong { value = text(weight: "bold", value) }
  if anchor != "" { value = link(label(anchor), value) }
  if room == 0 { value; if letters != "" { mark(letters) } }
  else {
    // The same room in every row, so that the digits above and below line up.
    box({
      value
      box(width: 7pt + room * 3.6pt, align(left, box({
        if detail != "" { h(2.5pt); text(size: 8.5pt, fill: muted, detail) }
        if letters != "" { mark(letters) }
      })))
    })
  }
}

#let table-of(own) = {
  let width = own.columns.len()
  let room = range(width).map(k => {
    let full = own.rows.filter(row => row.cells.len() > 1)
    let letters = calc.max(0, ..full.map(row => row.cells.at(k).at(1).len()))
    let detail = own.details.at(k, default: 0)
    if detail > 0 { detail + letters } else { 0 }
  })
  let gap = if width <= 5 and width + room.sum() / 6 <= 9 { 24pt } else if width + room.sum() / 6 <= 13 { 12pt } else { 4pt }
  let has-numbers = own.numeric.contains(true)
  let body = {
    title-of("Table", own)
    set text(size: 9.5pt, number-width: "tabular")
    set par(leading: 0.45em)
    block(below: 0.7em, sticky: own.caption != "" and own.rows.len() <= 28, table(
      columns: own.numeric.enumerate().map(((k, numeric)) =>
        if numeric { auto } else if k == 0 and not has-numbers { 0.6fr } else { 1fr }),
      align: (x, y) => if own.numeric.at(x) { right } else { left } + if y == 0 { bottom } else { top },
      inset: (x, y) => (left: if own.numeric.at(x) { gap } else if x > 0 { 10pt } else { 4pt }, right: 3pt, y: 3.6pt),
      stroke: (x, y) => (bottom: if y == 0 { 0.8pt + deep } else { 0.4pt + rule }),
      table.header(..own.columns.enumerate().map(((k, name)) => {
        let name = text(size: 9pt, weight: "bold", fill: muted, name)
        // A long name wraps, so that it does not take the room of the rows' names.
        if own.numeric.at(k) and own.columns.at(k).len() > 16 { box(width: 62pt, name) } else { name }
      })),
      ..own.rows.map(row => if row.cells.len() == 1 {
        table.header(level: 2, table.cell(colspan: width, fill: tint, text(fill: deep, cell-of(row.cells.first(), strong: true))))
      } else {
        row.cells.enumerate().map(((k, cell)) => table.cell(breakable: false, cell-of(cell, strong: row.strong, room: room.at(k))))
      }).flatten(),
    ))
    if own.caption != "" { small(own.caption) }
    for (letter, note) in own.footnotes { small[#mark(letter) #note] }
  }
  block(breakable: own.rows.len() + own.footnotes.len() > 16, above: 1.6em, below: 1.5em, body)
}

#let figure-of(own) = block(breakable: false, above: 1.6em, below: 1.5em, {
  title-of("Figure", own)
  let (wide, high) = own.size
  image("/" + own.path + ".svg", width: calc.min(476, 580 * wide / high) * 1pt, alt: own.description)
  if own.caption != "" { small(own.caption) }
})

#let block-of(own, depth, listed: true) = {
  if own.kind == "Section" {
    [#heading(level: depth, outlined: listed, bookmarked: true, own.title)#label(own.anchor)]
    // What opens a section stays with its first figure or table.
    let first = own.blocks.position(inner => inner.kind in ("Figure", "Table"))
    for (k, inner) in own.blocks.enumerate() {
      // An analysis is listed once, under Results; from there it links to its other sections.
      let linked = inner.kind == "Section" and inner.blocks.any(part => part.kind == "Links")
      let shown = block-of(inner, depth + 1, listed: own.anchor == "results" or not linked)
      let opens = first != none and k < first and first <= 3 and inner.kind in ("Paragraph", "Notice")
      if opens { block(sticky: true, shown) } else { shown }
    }
  } else if own.kind == "Table" { table-of(own) }
  else if own.kind == "Figure" { figure-of(own) }
  else if own.kind == "Paragraph" { par(own.text) }
  else if own.kind == "Bullets" { list(..own.items) }
  else if own.kind == "Notice" {
    block(
      width: 100%, breakable: false, fill: rgb("#fdf6e7"), stroke: (left: 2pt + rgb("#c78500")),
      inset: (x: 9pt, y: 7pt), text(size: 9.5pt)[*Caution.* #own.text],
    )
  } else if own.kind == "Links" {
    block(sticky: true, text(size: 9pt, fill: accent, own.targets.pairs().map(((anchor, name)) =>
      link(label(anchor))[#name, page #context counter(page).at(label(anchor)).first()]
    ).join([ #h(0.5em) · #h(0.5em) ])))
  } else if own.kind == "Listing" {
    block(sticky: true, above: 1.6em, text(size: 10pt, weight: "bold", own.title))
    block(width: 100%, fill: tint, inset: 8pt, text(size: 8pt, raw(own.text, block: true)))
  }
}

#if doc.logo != "" { image("/" + doc.logo, height: 22mm, width: 60mm, fit: "contain", alt: "Logo") }
#v(22mm)
#block(width: 100%, fill: deep, inset: (x: 12mm, y: 16mm), {
  set text(fill: rgb("#c9dbe8"), size: 12pt)
  if doc.publisher != "" { par(text(tracking: 0.08em, size: 10.5pt, upper(doc.publisher))) }
  block(above: 1.2em, below: 1.5em, text(size: 28pt, fill: white, par(leading: 0.4em, doc.title)))
  if doc.subtitle != "" { par(doc.subtitle) }
})
#v(10mm)
#pad(x: 12mm, outline(title: none, depth: 2, indent: 1.2em))
#pagebreak()

#for (k, part) in doc.sections.enumerate() {
  if k == 1 { pagebreak(weak: true) }
  block-of(part, 1)
}
