const collator = new Intl.Collator(undefined, { numeric: true });

// Shows the rows that pass a table's filters. A long table has a limit, as rows are slow to lay out.
function showRows(table) {
  const controls = document.querySelector(`[data-controls="${table.id}"]`);
  if (!controls) return;
  const wanted = controls.querySelector("[type=search]").value.trim().toLowerCase().replaceAll("_", " ");
  const onlyFlagged = controls.querySelector("[type=checkbox]")?.checked;
  const limit = Number(table.dataset.limit);
  let found = 0;
  for (const row of [...table.tBodies[0].rows]) {
    const name = row.querySelector(".name").textContent.toLowerCase();
    const passes = name.includes(wanted) && (!onlyFlagged || row.className === "flag");
    if (passes) found += 1;
    const hidden = !passes || found > limit;
    if (row.hidden !== hidden) row.hidden = hidden;
  }
  const more = document.querySelector(`[data-extends="${table.id}"]`);
  more.hidden = found <= limit;
  more.querySelector("span").textContent = `The first ${limit} of ${found} are shown.`;
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const table = heading.closest("table");
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keyed = [...table.tBodies[0].rows].map((row) => {
      const cell = row.cells[heading.cellIndex];
      const text = cell.textContent.trim();
      return { row, text, number: cell.className === "name" ? NaN : parseFloat(text) };
    });
    // Empty cells go last, whichever the direction.
    keyed.sort((a, b) => !a.text - !b.text || sign * (a.number - b.number || collator.compare(a.text, b.text)));
    // Rows are taken out all at once, which is far quicker than one by one.
    const body = table.tBodies[0];
    body.replaceChildren();
    for (const { row } of keyed) body.append(row);
    showRows(table);
  });
}

for (const controls of document.querySelectorAll("[data-controls]")) {
  const table = document.getElementById(controls.dataset.controls);
  for (const input of controls.querySelectorAll("input")) input.addEventListener("input", () => showRows(table));
  document.querySelector(`[data-extends="${table.id}"] button`).addEventListener("click", () => {
    table.dataset.limit *= 2;
    showRows(table);
  });
}
