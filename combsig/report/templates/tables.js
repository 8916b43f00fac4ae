// Sorting, filtering and "Show more" for every table on the page.
"use strict";

for (const box of document.querySelectorAll(".table")) {
  const body = box.querySelector("tbody");
  const filter = box.querySelector("input");
  const more = box.querySelector(".more");
  const rows = [...body.rows];
  const collator = new Intl.Collator(undefined, { numeric: true });
  let shown = Number(box.dataset.shown);

  const refresh = () => {
    const wanted = filter?.value.trim().toLowerCase() ?? "";
    const holds = (row) => [...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
    const matching = wanted ? rows.filter(holds) : rows;
    body.replaceChildren(...matching.slice(0, shown));
    for (const row of body.rows) row.hidden = false;
    if (more) {
      more.hidden = matching.length <= shown;
      more.textContent = `Show more (${shown.toLocaleString("en-GB")} of ${matching.length.toLocaleString("en-GB")})`;
    }
  };

  const sortBy = (heading) => {
    const was = heading.getAttribute("aria-sort");
    const descending = was ? was === "ascending" : heading.classList.contains("n");
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    rows.sort((first, second) => {
      const [a, b] = [first.cells[heading.cellIndex], second.cells[heading.cellIndex]];
      const [hasA, hasB] = ["rank" in a.dataset, "rank" in b.dataset];
      if (hasA !== hasB) return hasB - hasA; // Blanks go last either way.
      const order = hasA ? a.dataset.rank - b.dataset.rank : collator.compare(a.textContent, b.textContent);
      return descending ? -order : order;
    });
    refresh();
  };

  for (const heading of box.querySelectorAll("th")) heading.addEventListener("click", () => sortBy(heading));
  filter?.addEventListener("input", refresh);
  more?.addEventListener("click", () => {
    shown *= 5;
    refresh();
  });
  refresh();
}
