"use strict";

// Sort a table by the heading that was chosen. Numbers start with the largest, and gaps go last.
for (const button of document.querySelectorAll("th [role=button]")) {
  button.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    button.click();
  });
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

// Copy a table plainly: as HTML for a document, and as text with tabs for all else. A range gets a
// column of its own. An apostrophe keeps a spreadsheet from running a name as a formula.
function copy(table, clipboard) {
  const plain = document.createElement("table"), lines = [], ranges = table.querySelector("tbody th small");
  Object.assign(plain, { border: 1, style: "border-collapse: collapse" });
  for (const row of table.rows) {
    const line = plain.insertRow(), head = row.parentElement === table.tHead;
    for (const cell of row.querySelectorAll(":scope > :not(.drawn)")) {
      const range = cell.matches("th") ? cell.querySelector("small") : null;
      const texts = [(range ? cell.firstChild : cell).textContent];
      if (ranges && !cell.cellIndex) texts.push(head ? "Range" : (range?.textContent ?? ""));
      for (const text of texts) {
        const made = line.appendChild(document.createElement(head ? "th" : "td"));
        made.textContent = text.trim().replace(/\s/g, " ");
        if (head || !cell.matches(".number, .shares td")) made.setAttribute("style", "mso-number-format: '\\@'");
      }
    }
    const safe = (text) => (/^[=+\-@"]/.test(text) && isNaN(text) ? `'${text}` : text);
    lines.push([...line.cells].map((cell) => safe(cell.textContent)).join("\t"));
  }
  clipboard.setData("text/html", plain.outerHTML);
  clipboard.setData("text/plain", lines.join("\n"));
}

for (const button of document.querySelectorAll("button.copy")) {
  const fill = (event) => {
    event.preventDefault();
    copy(button.closest(".table").querySelector("table"), event.clipboardData);
  };
  button.addEventListener("click", () => {
    document.addEventListener("copy", fill);
    button.textContent = document.execCommand("copy") ? "Copied" : "Select the table to copy it";
    document.removeEventListener("copy", fill);
    setTimeout(() => (button.textContent = "Copy table"), 2000);
  });
}

// Paper cannot scroll, so a wide table is printed in parts, each with the first column.
const COLUMNS_ON_PAPER = 7;
for (const table of document.querySelectorAll(".shares, .failed_runs")) {
  const count = table.rows[0].cells.length, parts = document.createElement("div");
  if (count <= COLUMNS_ON_PAPER + 1) continue;
  const split = () => {
    parts.replaceChildren();
    for (let first = 1; first < count; first += COLUMNS_ON_PAPER) {
      const part = parts.appendChild(table.cloneNode());
      for (const section of table.children) {
        const rows = [...section.rows].map(({ cells: [name, ...cells] }) => {
          const row = document.createElement("tr");
          row.append(...[name, ...cells.slice(first - 1, first - 1 + COLUMNS_ON_PAPER)].map((cell) => cell.cloneNode(true)));
          return row;
        });
        part.appendChild(section.cloneNode()).append(...rows);
      }
    }
  };
  parts.className = "print-only";
  table.parentElement.classList.add("screen-only");
  table.parentElement.after(parts);
  table.tHead.addEventListener("click", split);
  split();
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
