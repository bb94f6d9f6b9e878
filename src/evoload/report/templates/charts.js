{
  const PAPER = {width: 680, paired: 327, height: 250};
  // The colours of plots.py that a dark page would swallow, and those that take their place.
  const ON_DARK = {"#333333": "#e3e6e8", "#ececec": "#30363d", "#bbbbbb": "#59636e", "#0072B2": "#3d9fe0", "#b9dcf2": "#2b5876", "rgba(0,114,178,": "rgba(90,175,255,"};
  const dark = matchMedia("screen and (prefers-color-scheme: dark)");
  const figures = new Map([...document.querySelectorAll(".chart")].map(chart => [chart, chart.querySelector("script").textContent]));
  const draw = (chart, isDark, size = {}) => {
    const text = Object.entries(isDark ? ON_DARK : {}).reduce((all, pair) => all.replaceAll(...pair), figures.get(chart));
    const {data, layout} = JSON.parse(text), paper = isDark ? "#15191e" : "#ffffff";
    Object.assign(layout, {paper_bgcolor: paper, plot_bgcolor: paper}, size);
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;  // a finger scrolls the page
    return Plotly.newPlot(chart, data, layout, {responsive: true, displayModeBar: false, typesetMath: false});
  };
  const drawUnfolded = async () => {
    for (const chart of figures.keys()) {  // one at a time, so that the first shows at once
      if (chart.dataset.drawn || chart.closest("details:not([open])")) continue;
      chart.dataset.drawn = "soon";
      await draw(chart, dark.matches);
      chart.dataset.drawn = "yes";
      await new Promise(next => setTimeout(next));
    }
  };
  const drawAgain = () => {
    figures.forEach((_, chart) => delete chart.dataset.drawn);
    drawUnfolded();
  };
  // A browser prints without waiting for a resize, so each chart is given its size on paper beforehand.
  addEventListener("beforeprint", () => {
    document.querySelectorAll("details.section").forEach(section => section.open = true);
    figures.forEach((_, chart) => {
      const paired = chart.closest(".pair")?.children.length > 1;
      chart.dataset.drawn = "yes";
      draw(chart, false, {width: paired ? PAPER.paired : PAPER.width, height: PAPER.height});
    });
  });
  addEventListener("afterprint", drawAgain);
  matchMedia("(prefers-color-scheme: dark)").onchange = () => matchMedia("print").matches || drawAgain();
  addEventListener("toggle", drawUnfolded, true);
  drawUnfolded();
}
