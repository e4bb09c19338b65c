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

const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

function download(content, name, type) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], { type }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

document.addEventListener("click", ({ target }) => {
  if (!target.matches("figure button")) return;
  const figure = target.closest("figure"), words = figure.dataset.name.replace("μ*", "mu star").replace("μ", "mu");
  const name = words.match(/[\p{L}\p{N}]+/gu).join("_").slice(0, 120);
  download(bytesOf(figure.querySelector("img").src.split(",")[1]), `${name}.png`, "image/png");
});

// Leave in a menu only the options that have a picture.
function offer(select, drawn) {
  const options = [...select.options];
  for (const option of options) option.hidden = option.disabled = !drawn(option.value);
  const offered = options.filter((option) => !option.disabled);
  if (offered.length && select.selectedOptions[0]?.disabled !== false) offered[0].selected = true;
  select.parentElement.hidden = !offered.length;
}

// Keep pictures in step with their menus. After Back, the browser sets those again with no event.
function follow(menus, show) {
  menus.addEventListener("change", show);
  for (const event of ["pageshow", "popstate"]) addEventListener(event, () => setTimeout(show));
  show();
}

for (const gallery of document.querySelectorAll(".gallery")) {
  follow(gallery, () => {
    const output = gallery.querySelector("select").value;
    for (const figure of gallery.querySelectorAll("figure")) figure.hidden = figure.dataset.output !== output;
  });
}
