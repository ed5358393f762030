// All text comes from the JSON as strings, which Typst sets as they are.
#let doc = json("bulletin.json")
#let (ink, muted, rule, wash) = (rgb("#1c2733"), rgb("#5a6673"), rgb("#dde2e7"), rgb("#f4f6f8"))
#let (accent, caution, caution-wash) = (rgb("#17608f"), rgb("#7a4b00"), rgb("#fdf3dc"))

#set document(title: doc.title + ", " + doc.month_name, author: doc.organisation)
#set text(font: ("Source Sans Pro", "DejaVu Sans"), size: 10pt, fill: ink, lang: "en", hyphenate: false)
#set par(leading: 0.55em, spacing: 0.9em)
#set page(paper: "a4", margin: (x: 17mm, top: 14mm, bottom: 17mm), footer: context text(8pt, muted, grid(
  columns: (1fr, auto), column-gutter: 1em,
  [#doc.title · #doc.month_name · Revision #doc.revision#if not doc.official [ · Not an official forecast]],
  counter(page).display("1 / 1", both: true),
)))
#show regex("[^\s]{28,}"): word => word.text.clusters().join(sym.zws)
#show heading: set text(weight: 600)
#show heading.where(level: 1): it => block(
  width: 100%, above: 24pt, below: 7pt, inset: (top: 9pt), stroke: (top: 1.2pt + ink), sticky: true, text(15pt, it.body),
)
#show heading.where(level: 2): it => block(above: 17pt, below: 8pt, sticky: true, text(11pt, accent, it.body))

#let bold(body) = text(weight: 600, body)
#let small(body) = text(8.5pt, muted, body)
#let panel(fill, body) = block(width: 100%, fill: fill, inset: (x: 9pt, y: 7pt), radius: 2pt, body)
#let tag(words) = box(fill: caution-wash, inset: (x: 3pt), outset: (y: 2pt), radius: 1.5pt, text(7.5pt, caution, bold(words)))
#let titled(part) = if part.title != "" {
  block(below: 5pt, sticky: true, text(9.5pt, bold(part.title) + if part.subtitle != "" { text(muted, " · " + part.subtitle) }))
}
#let caption(part) = if part.caption != "" { block(above: 7pt, small(part.caption)) }

#let legend(keys) = if keys.len() > 0 {
  set text(8pt)
  set par(leading: 0.5em)
  block(above: 5pt, keys.map(key => box(grid(
    columns: 2, column-gutter: 3.5pt, align: horizon,
    if key.shape == "ramp" {
      box(stroke: 0.4pt + rule, grid(
        columns: (15pt,) * key.colours.len(), rows: 9pt, align: center + horizon, fill: (x, _) => rgb(key.colours.at(x)),
        ..key.ticks.zip(key.inks).map(((tick, colour)) => text(6.5pt, rgb(colour), tick)),
      ))
    } else { image(key.image, width: 14pt) },
    key.label,
  ))).join(h(9pt, weak: true) + " "))
}

#let pictures(part) = block(breakable: part.pictures.len() > 2 * part.columns, above: 15pt, below: 15pt, {
  grid(columns: (1fr,) * part.columns, column-gutter: 14pt, row-gutter: 10pt, ..part.pictures.map(picture => block(breakable: false, {
    titled(picture)
    image(picture.image, width: 100%, alt: picture.description)
    legend(picture.key)
  })))
  legend(part.key)
  caption(part)
})

#let numbers(part) = block(breakable: part.rows.len() > 12, above: 15pt, below: 15pt, {
  titled(part)
  let dense = part.columns.len() > 10
  let bars = part.rows.len() > 0 and part.rows.first().last().style == "bar"
  set text(if dense { 8pt } else { 9pt })
  table(
    columns: if bars { (2fr,) + (1fr,) * (part.columns.len() - 2) + (3fr,) } else { (if dense { 2.4fr } else { 1.6fr },) + (1fr,) * (part.columns.len() - 1) },
    inset: (x, y) => (left: if x == 0 { 0pt } else { 2pt } + if x > 0 and part.columns.at(x).words { 8pt } else { 0pt }, right: 3pt, y: 3.6pt),
    stroke: (_, y) => (bottom: if y == 0 { 0.6pt + ink } else { 0.4pt + rule }),
    align: (x, y) => (if x == 0 or part.columns.at(x).words { left } else { right }) + if y == 0 { bottom } else { horizon },
    table.header(..part.columns.map(column => text(0.95em, bold(column.heading)))),
    ..part.rows.flatten().map(cell => table.cell(fill: if cell.fill != "" { rgb(cell.fill) }, {
      set par(leading: 0.4em)
      if cell.style == "bar" {
        box(width: 100%, fill: wash, rect(width: 100% * if cell.value == none { 0 } else { cell.value }, height: 6pt, fill: rgb("#5fa0cf")))
      }
      let colour = if cell.style == "faint" { muted } else { ink }
      text(colour, weight: if cell.style == "strong" { 600 } else { 400 }, cell.text)
      if cell.beneath != "" { linebreak() + text(7.5pt, muted, cell.beneath) }
    })),
  )
  caption(part)
})

#let facts(pairs) = text(9pt, grid(
  columns: (28mm, 1fr), row-gutter: 7pt, ..pairs.map(((label, words)) => (bold(label), words)).flatten(),
))

#let body(parts) = for part in parts {
  if part.kind == "heading" { heading(level: 2, part.text) }
  else if part.kind == "figure" { pictures(part) }
  else if part.kind == "table" { numbers(part) }
  else if part.kind == "facts" { block(breakable: false, facts(part.facts.pairs())) }
  else if part.kind == "small" { par(small(part.text)) }
  else { block(part.text) }
}

#grid(columns: (1fr, auto), column-gutter: 1em, {
  if doc.organisation != "" { block(below: 10pt, text(11pt, accent, bold(doc.organisation))) }
  block(below: 12pt, text(26pt, bold(doc.title)))
  text(17pt, muted, doc.month_name)
}, if doc.logo != none { box(width: 45mm, align(right, image(doc.logo, height: 16mm, fit: "contain", alt: "Logo"))) })
#v(8pt)
#if doc.revision > 1 { panel(wash, small[Revision #doc.revision, of #doc.revisions.first().date. The last page says what changed.]) }
#if doc.note.len() > 0 { panel(wash, par(text(accent, bold[Forecaster’s note])) + doc.note.map(par).join()) }

#line(length: 100%, stroke: 1.2pt + ink)
#for (number, product) in doc.products.enumerate() {
  let colour = if product.headline.colour == "" { rule } else { rgb(product.headline.colour) }
  block(breakable: false, width: 100%, above: 0pt, below: 0pt, inset: (y: 12pt), stroke: (bottom: 0.4pt + rule), grid(
    columns: (46mm, 1fr), column-gutter: 14pt,
    {
      link(label("product-" + str(number)), text(accent, bold(product.title)))
      if product.notices.len() > 0 { block(above: 8pt, par(leading: 0.9em, product.notices.map(notice => tag(notice.tag)).join(" "))) }
    },
    block(stroke: (left: 2.5pt + colour), inset: (left: 10pt), outset: (y: 2pt), {
      block(below: 7pt, text(11.5pt, bold(product.headline.text)))
      text(9pt, muted, if product.init == none { product.headline.detail } else [Skill: #product.skill. #product.change])
    }),
  ))
}
#block(above: 12pt, small[#doc.statement Published on #doc.revisions.first().date.#if doc.contact != "" [ Contact: #doc.contact]])
#let (..extras, guide) = doc.sections
#block(breakable: false, above: 16pt, heading(level: 2, guide.title) + body(guide.blocks)) <guide>
// Asking here() would depend on the break itself: the layout would not settle, and pages be misnumbered.
#context if locate(<guide>).page() == 1 { pagebreak(weak: true) }

#for (number, product) in doc.products.enumerate() {
  [#heading(product.title)#label("product-" + str(number))]
  block(sticky: product.blocks.len() > 0, breakable: false, above: 0pt, {
    if product.init != none { par(small(product.issued)) }
    if product.notices.len() > 0 {
      panel(caution-wash, text(9pt, caution, product.notices.map(notice => [#bold(notice.tag + ".") #notice.text]).join(linebreak())))
    }
    block(above: 11pt, text(12pt, bold(product.headline.text)))
    par(product.headline.detail)
  })
  body(product.blocks)
}

#for section in extras {
  heading(section.title)
  block(sticky: true, height: 0pt, spacing: 6pt)
  body(section.blocks)
}

#if doc.revision > 1 {
  heading[Revisions]
  v(6pt)
  facts(doc.revisions.map(each => (
    "Revision " + str(each.number),
    (each.date, ..if each.changes.len() > 0 { each.changes } else { ("First published.",) }).join("\n"),
  )))
}
