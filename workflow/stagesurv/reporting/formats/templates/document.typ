#let doc = json(bytes(sys.inputs.document))
#let deep = rgb("#12344d")
#let accent = rgb("#0b5a8a")
#let muted = rgb("#566270")
#let rule = rgb("#dde2e8")
#let tint = rgb("#f2f5f8")
#let amber = rgb("#8a5a00")

#set document(title: doc.title, author: if doc.publisher == "" { () } else { doc.publisher }, date: none)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, lang: doc.language, fill: rgb("#1d2733"))
#set par(leading: 0.55em, spacing: 0.85em)
#set list(marker: text(fill: accent, "•"), spacing: 0.7em)
#set page(paper: doc.paper, margin: (x: 21mm, top: 18mm, bottom: 21mm), footer: context {
  let here = counter(page).get().first()
  if here > 1 {
    let parts = query(heading.where(level: 1)).filter(h => h.location().page() <= here)
    set text(size: 8.5pt, fill: muted)
    grid(columns: (1fr, auto), gutter: 2em, doc.title, [#if parts.len() > 0 { parts.last().body } #h(1em) *#here*])
  }
})
#show heading: set text(fill: deep, weight: "regular")
#show heading.where(level: 1): own => block(
  width: 100%, above: 2em, below: 0.8em, sticky: true, inset: (bottom: 7pt),
  stroke: (bottom: 1.2pt + deep), text(size: 21pt, own.body),
)
#show heading.where(level: 2): set text(size: 15pt)
#show heading.where(level: 2): set block(above: 1.4em, below: 0.7em)
#show heading.where(level: 3): set text(size: 12pt, weight: "bold")
#show heading.where(level: 3): set block(above: 1.4em, below: 0.8em)

#let title-of(own) = block(sticky: true, below: 0.6em, text(size: 10pt, weight: "bold")[
  #text(fill: accent, own.label) #h(0.4em) #own.title
])
#let small(body) = block(above: 0.45em, below: 0.45em, text(size: 8pt, fill: muted, par(leading: 0.42em, body)))
#let mark(letters) = text(fill: amber, super(typographic: false, size: 0.75em, letters))

#let cell-of(cell, strong: false, room: 0, stacked: false) = {
  let (value, letters, detail, anchor, is-absent) = cell
  if value == doc.withheld { value = text(fill: muted, size: 8pt, style: "italic", value) }
  else if strong { value = text(weight: "bold", value) }
  if anchor != "" { value = link(label(anchor), value) }
  if detail != "" { detail = text(size: 8pt, fill: muted, detail) }
  if letters != "" { letters = mark(letters) }
  if room == 0 or stacked or is-absent {
    value
    letters
    if detail != "" { linebreak(); box(detail) }
  } else {
    // The same room in every row, so that the digits above and below line up.
    box({
      value
      box(width: 5pt + room * 3.5pt, align(left, box({
        if detail != "" { h(2.5pt); detail }
        letters
      })))
    })
  }
}

#let table-of(own) = {
  let (width, has-numbers) = (own.columns.len(), own.numeric.contains(true))
  let heads = if own.spanners.len() > 0 { 2 } else { 1 }
  let head(name) = text(size: 8.5pt, weight: "bold", fill: muted, name)
  let is-short = own.rows.len() <= 10
  block(breakable: not is-short, above: 1.4em, below: 1.3em, {
    title-of(own)
    set text(size: 9pt, number-width: "tabular")
    set par(leading: 0.4em)
    block(below: 0.6em, sticky: own.caption != "" and own.rows.len() <= 34, table(
      columns: own.numeric.enumerate().map(((k, numeric)) =>
        if numeric { auto } else if k == 0 and not has-numbers { 0.6fr } else { 1fr }),
      align: (x, y) => (
        if not own.numeric.at(x) { left } else if own.rooms.at(x) > 0 { center } else { right }
      ) + if y < heads { bottom } else { top },
      inset: (x, y) => (left: if own.numeric.at(x) { own.gap * 1pt } else if x > 0 { 10pt } else { 4pt }, right: if x > 0 and own.rooms.at(x) == 0 and own.rooms.at(x + 1, default: 0) > 0 { 7pt } else { 3pt }, y: 3.1pt),
      stroke: (x, y) => (bottom: if y == heads - 1 { 0.8pt + deep } else if y >= heads { 0.4pt + rule }),
      table.header(
        ..own.spanners.map(((name, span)) => table.cell(
          colspan: span, align: center, stroke: (bottom: if name != "" { 0.4pt + muted }), head(name),
        )),
        ..own.columns.enumerate().map(((k, name)) => {
          // A long name wraps, so that it does not take the room of the rows' names.
          if own.wraps.at(k) > 0 { box(width: own.wraps.at(k) * 1pt, head(name)) } else { head(name) }
        }),
      ),
      ..own.rows.map(row => if row.cells.len() == 1 {
        table.header(level: 2, table.cell(colspan: width, fill: tint, text(fill: deep, cell-of(row.cells.first(), strong: true))))
      } else {
        row.cells.enumerate().map(((k, cell)) => table.cell(breakable: false,
          cell-of(cell, strong: row.strong, room: own.rooms.at(k), stacked: own.stacked)))
      }).flatten(),
    ))
    if own.caption != "" { small(own.caption) }
    if own.footnotes.len() > 0 {
      small(own.footnotes.map(((letter, note)) => [#mark(letter)~#note]).join(h(0.7em)))
    }
  })
}

#let figure-of(own) = block(breakable: false, above: 1.4em, below: 1.3em, {
  title-of(own)
  let (wide, high) = own.size
  image("/" + own.path + ".svg", width: calc.min(476, 600 * wide / high) * 1pt, alt: own.description)
  if own.caption != "" { small(own.caption) }
})

#let block-of(own, depth) = {
  if own.kind == "Section" {
    [#heading(level: depth, own.title)#label(own.anchor)]
    // What opens a section stays with its first figure or table.
    let first = own.blocks.position(inner => inner.kind in ("Figure", "Table"))
    for (k, inner) in own.blocks.enumerate() {
      let shown = block-of(inner, depth + 1)
      let opens = depth > 1 and first != none and k < first and first <= 3 and inner.kind in ("Paragraph", "Notice")
      if opens { block(sticky: true, shown) } else { shown }
    }
  } else if own.kind == "Table" { table-of(own) }
  else if own.kind == "Figure" { figure-of(own) }
  else if own.kind == "Paragraph" { par(own.text) }
  else if own.kind == "Bullets" { list(..own.items) }
  else if own.kind == "Notice" {
    block(
      width: 100%, breakable: false, fill: rgb("#fdf6e7"), stroke: (left: 2pt + rgb("#c78500")),
      inset: (x: 9pt, y: 6pt), text(size: 9.5pt)[*#doc.caution* #own.text],
    )
  } else if own.kind == "Listing" {
    block(sticky: true, above: 1.6em, text(size: 10pt, weight: "bold", own.title))
    block(width: 100%, fill: tint, inset: 8pt, text(size: 8pt, raw(own.text, block: true)))
  }
}

#if doc.logo != "" { image("/" + doc.logo, height: 22mm, width: 60mm, fit: "contain", alt: "Logo") }
#v(18mm)
#block(width: 100%, fill: deep, inset: (x: 12mm, y: 16mm), {
  set text(fill: rgb("#c9dbe8"), size: 12pt)
  if doc.publisher != "" { par(text(tracking: 0.08em, size: 10.5pt, upper(doc.publisher))) }
  block(above: 1.2em, below: 1.5em, text(size: 28pt, fill: white, par(leading: 0.4em, doc.title)))
  if doc.subtitle != "" { par(doc.subtitle) }
})
#v(10mm)
#pad(x: 12mm, {
  let entries = doc.sections.map(own => link(label(own.anchor), block(spacing: 0.8em, width: 100%, {
    text(weight: if own.is_site { "regular" } else { "bold" }, own.title)
    box(width: 1fr, inset: (x: 3pt), text(fill: muted, repeat(gap: 2pt, ".")))
    context counter(page).at(label(own.anchor)).first()
  })))
  let half = calc.ceil(entries.len() / 2)
  if entries.len() <= 16 { entries.join() } else {
    grid(columns: (1fr, 1fr), gutter: 9mm, entries.slice(0, half).join(), entries.slice(half).join())
  }
})

#for (k, part) in doc.sections.enumerate() {
  if k == 0 or part.is_site or doc.sections.at(k - 1).is_site { pagebreak(weak: true) }
  block-of(part, 1)
}
