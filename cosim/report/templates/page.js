// A variant's name in a legend brings its lines forward while pointed at, and hides them on a click.
const lines = [...document.querySelectorAll('.chart g[id*="-run-"]')];
const buttons = [...document.querySelectorAll(".legend button[data-run]")];
const runOf = (line) => line.id.match(/-run-(\w+)-/)[1];

function emphasise(run) {
  for (const line of lines) {
    line.classList.toggle("faint", run !== null && ![run, "all"].includes(runOf(line)));
  }
}

function show(run, shown) {
  for (const line of lines.filter((each) => runOf(each) === run)) {
    line.classList.toggle("off", !shown);
  }
  for (const button of buttons.filter((each) => each.dataset.run === run)) {
    button.setAttribute("aria-pressed", shown);
  }
  emphasise(null);
}

for (const button of buttons) {
  const run = button.dataset.run;
  const isShown = () => button.getAttribute("aria-pressed") === "true";
  button.addEventListener("mouseenter", () => emphasise(isShown() ? run : null));
  button.addEventListener("mouseleave", () => emphasise(null));
  button.addEventListener("click", () => show(run, !isShown()));
}
