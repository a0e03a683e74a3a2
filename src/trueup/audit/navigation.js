// The contents, the search, the table of every series, and which page a link opens.

const LISTED = 25;
const SUGGESTED = 8;
const byId = (id) => document.getElementById(id);

function matching(pages) {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  return pages.filter(({ name, title = "", kind = "" }) => words.every((word) => `${name} ${title} ${kind}`.toLowerCase().includes(word)));
}

const titled = (page) => make("span", {}, link(page.name), page.title && page.title !== page.name ? [" ", make("code", { class: "quiet" }, page.name)] : null);

function listSeries(all) {
  const query = byId("search").value.trim();
  const [series, quotients] = [matching(INDEX.series), matching(INDEX.quotients)];
  const shown = series.slice(0, all ? undefined : LISTED);
  const cells = (page) => [titled(page), page.period ?? "blank", page.estimate];
  const changes = (page) => [movement(page.change), movement(page.annual)];
  const notes = [
    query && `Filtered by the search for “${query}”: ${format(series.length + quotients.length)} of ${format(PAGES.length)} match.`,
    shown.length < series.length && `The first ${shown.length} of ${format(series.length)} series.`,
  ].filter(Boolean);
  const more = make("button", { type: "button" }, `Show all ${format(series.length)}`);
  more.onclick = () => listSeries(true);
  const parts = [
    notes.length ? make("p", { class: query ? "cut warns" : "cut quiet" }, notes.join(" ")) : null,
    table(["Series", "Latest", "Estimate", "CV %", "Adjusted change", "On the year", "Concerns"], shown.map((page) => [...cells(page), page.cv, ...changes(page), page.reasons.length || ""])),
    shown.length < series.length ? more : null,
    table(["Rate or ratio", "Latest", "Estimate", "Unit", "Adjusted change", "On the year"], quotients.map((page) => [...cells(page), page.unit, ...changes(page)])),
  ];
  byId("listing").replaceChildren(...parts.filter(Boolean));
}

function suggest() {
  const query = byId("search").value.trim();
  const isExact = ({ name, title = name }) => [name, title].some((text) => text.toLowerCase() === query.toLowerCase());
  const pages = matching(PAGES).sort((one, other) => isExact(other) - isExact(one));
  const items = pages.slice(0, SUGGESTED).map((page) => [titled(page), page.kind ? make("span", { class: "quiet" }, ` (${page.kind})`) : null]);
  if (pages.length > SUGGESTED) items.push([`The first ${SUGGESTED} of ${format(pages.length)}. `, make("a", { href: "#series" }, "List them all")]);
  if (!pages.length) items.push("No series, rate or ratio has that in its name.");
  byId("matches").replaceChildren(...items.map((item) => make("li", {}, item)));
  byId("matches").hidden = !query;
}

function closeMenus() {
  byId("matches").hidden = true;
  byId("contents").open = false;
}

function route() {
  const target = decoded(location.hash.slice(1));
  const name = /^series-(.*)$/s.exec(target)?.[1];
  const place = PAGES.findIndex((page) => page.name === name);
  const section = place < 0 && byId(target);
  const unknown = target && place < 0 && !section;
  closeMenus();
  byId("overview").hidden = place >= 0;
  byId("detail").hidden = place < 0;
  byId("unknown").hidden = !unknown;
  byId("unknown").textContent = unknown ? `This report has no ${name === undefined ? "section" : "series, rate or ratio"} called “${name ?? target}”. Try the search or the contents.` : "";
  if (place >= 0) showSeries(place, 8);
  if (section && section.id !== "first-page") section.scrollIntoView();
  else if (target) scrollTo(0, 0);
}

// Unlike decodeURIComponent, this takes a stray % as it is.
const decoded = (text) => new URLSearchParams(`text=${text.replace(/[+&]/g, encodeURIComponent)}`).get("text");

function listContents() {
  const headings = [...document.querySelectorAll("#overview h2[id]")].map((heading) => [heading.id, heading.textContent]);
  for (const list of document.querySelectorAll(".contents")) {
    list.append(...[["first-page", "First page"], ...headings].map(([id, title]) => make("li", {}, make("a", { href: `#${id}` }, title))));
  }
}

byId("search").oninput = () => {
  listSeries(false);
  suggest();
};
byId("search").onfocus = suggest;
byId("search").onkeydown = ({ key }) => key === "Enter" && !byId("matches").hidden && byId("matches").querySelector("a")?.click();
addEventListener("keydown", ({ key }) => key === "Escape" && closeMenus());
addEventListener("click", ({ target }) => target.closest("#search, #contents > summary") || closeMenus());
addEventListener("hashchange", route);
addEventListener("beforeprint", () => {
  const closed = document.querySelectorAll("main details:not([open])");
  listSeries(true);
  closed.forEach((details) => (details.open = true));
  addEventListener("afterprint", () => closed.forEach((details) => (details.open = false)), { once: true });
});
listContents();
listSeries(false);
route();
