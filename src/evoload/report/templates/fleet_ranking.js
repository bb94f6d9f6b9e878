(() => {
  // A row is the name, its page's name if that differs, how it is forecast, and a figure for each further column. Names are only ever set as text.
  const rows = JSON.parse(document.getElementById("meters").textContent);
  const [ranking, find, more, shown] = ["ranking", "find", "more", "shown"].map(id => document.getElementById(id));
  const headings = [...ranking.querySelectorAll("th")];
  const PAGE = 50, NAME = 0, ERROR = 1, SKILL = 3, MEAN = 5;
  const names = new Intl.Collator("en", {numeric: true});
  let column = ERROR, direction = -1, limit = PAGE;

  // Under `evoload serve` each meter has a dashboard. Elsewhere it has a file.
  const served = document.documentElement.hasAttribute("data-served");
  const address = (name, page) => served ? `meters/${encodeURIComponent(name)}/` : `pages/${page || name}.html`;
  if (served) document.querySelectorAll("a.meter").forEach(link => link.href = address(link.textContent));

  function compare(a, b) {
    if (column === NAME) return direction * names.compare(a[0], b[0]);
    const [x, y] = [a[column + 2], b[column + 2]];
    return (x === null) - (y === null) || direction * (x - y);
  }

  function figure(value, at) {
    const digits = at === MEAN && value < 1 ? 3 : 1;
    return value?.toLocaleString("en", {minimumFractionDigits: digits, maximumFractionDigits: digits}) ?? "n/a";
  }

  function draw() {
    const wanted = find.value.trim().toLowerCase();
    const found = rows.filter(row => row[0].toLowerCase().includes(wanted)).sort(compare);
    const body = ranking.querySelector("tbody");
    body.replaceChildren();
    for (const [name, page, how, ...figures] of found.slice(0, limit)) {
      const line = body.insertRow();
      const link = Object.assign(document.createElement("a"), {href: address(name, page), textContent: name});
      line.insertCell().append(link, Object.assign(document.createElement("small"), {className: "soft", textContent: how}));
      figures.forEach((value, at) => line.insertCell().append(figure(value, at + 1)));
    }
    headings.forEach((heading, at) => heading.ariaSort = at !== column ? null : direction > 0 ? "ascending" : "descending");
    more.hidden = found.length <= limit;
    shown.textContent = `${body.rows.length.toLocaleString("en")} of ${found.length.toLocaleString("en")} shown`;
  }

  headings.forEach((heading, at) => {
    const button = Object.assign(document.createElement("button"), {type: "button", textContent: heading.textContent});
    button.onclick = () => {
      direction = at === column ? -direction : at === NAME || at === SKILL ? 1 : -1;  // the worst first
      [column, limit] = [at, PAGE];
      draw();
    };
    heading.replaceChildren(button);
  });
  find.oninput = () => { limit = PAGE; draw(); };
  more.onclick = () => { limit *= 2; draw(); };
  draw();
})();
