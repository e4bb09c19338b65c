"use strict";

// Sort a table by the heading that was chosen. Numbers start with the largest, and gaps go last.
for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement;
    const body = heading.closest("table").tBodies[0];
    const numeric = heading.classList.contains("number");
    const before = heading.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : numeric;
    const collator = new Intl.Collator("en", { numeric: true });
    const gap = (a, b) => parseFloat(a) - parseFloat(b);
    const compare = (a, b) => (numeric && !isNaN(gap(a, b)) ? gap(a, b) : collator.compare(a, b));
    const rows = [...body.rows].map((row) => [row.cells[heading.cellIndex].textContent, row]);
    rows.sort(([a], [b]) => !a - !b || (descending ? compare(b, a) : compare(a, b)));
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    body.replaceChildren(...rows.map(([, row]) => row));
  });
}

// Show the figures that fit every choice. A figure without some attribute fits any value of it.
// Each list offers only what has a picture, given the choices before it.
for (const gallery of document.querySelectorAll(".gallery")) {
  const figures = [...gallery.querySelectorAll("figure")];
  const selects = [...gallery.querySelectorAll("select")];
  const show = () => {
    let fitting = figures;
    for (const select of selects) {
      const key = select.dataset.choose;
      const drawn = new Set(fitting.map((figure) => figure.dataset[key]));
      const options = [...select.options];
      for (const option of options) option.hidden = option.disabled = !drawn.has(option.value);
      const offered = options.filter((option) => !option.disabled);
      if (offered.length && select.selectedOptions[0].disabled) offered[0].selected = true;
      select.parentElement.hidden = !offered.length;
      fitting = fitting.filter((figure) => (figure.dataset[key] ?? select.value) === select.value);
    }
    for (const figure of figures) figure.hidden = !fitting.includes(figure);
  };
  gallery.addEventListener("change", show);
  show();
}
