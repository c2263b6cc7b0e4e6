const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((element) => element.textContent.trim());
const top = (selector) => document.querySelector(selector).getBoundingClientRect().top;
const drawn = (run) =>
  all(`.chart g[id*="-run-${run}-"]`).filter((line) => line.getBoundingClientRect().width > 300);

const before = [drawn(0).length, drawn(1).length];
document.querySelector('.legend button[data-run="1"]').click();
const ids = all("[id]").map((element) => element.id);
return {
  title: document.title,
  tops: ["#outcome", "#verdicts", ".chart", "#metrics", ".diagram", "#components"].map(top),
  outcome: texts("#outcome")[0],
  requirements: all("#verdicts tbody th").map((cell) => cell.firstChild.textContent),
  verdicts: texts("#verdicts td b"),
  legend: texts("figure:first-of-type .legend > *"),
  axes: texts(".chart text").filter((text) => text.includes("[")),
  colours: all('.chart g[id^="chart0-run-"] > path').map((path) => getComputedStyle(path).stroke),
  linesShown: [before, [drawn(0).length, drawn(1).length]],
  blocks: texts(".diagram .name"),
  spilling: all(".diagram g:has(rect) text").filter((text) => {
    const [box, frame] = [text.getBBox(), text.parentNode.querySelector("rect").getBBox()];
    return box.x < frame.x || box.x + box.width > frame.x + frame.width;
  }).length,
  repeatedIds: ids.length - new Set(ids).size,
  requests: performance.getEntriesByType("resource").length,
  strangers: all("img, iframe, marquee").length,
  sidewaysScroll: document.documentElement.scrollWidth - document.documentElement.clientWidth,
};
