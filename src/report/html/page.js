// Choosing a group or a span shows its panel, and lights the spans that the panel lists.
for (const network of document.querySelectorAll(".network")) {
  const spans = network.querySelectorAll(".map g");
  const menus = network.querySelectorAll("select");
  const choose = (key) => {
    for (const panel of network.querySelectorAll("[data-key]")) {
      panel.hidden = panel.dataset.key !== key;
      for (const role of panel.hidden ? [] : ["primary", "tree", "cut"]) {
        const lit = new Set(panel.dataset[role].split(" "));
        spans.forEach((span, number) => span.classList.toggle(role, lit.has(String(number))));
      }
    }
    for (const menu of menus) {
      menu.value = key.startsWith(menu.name) ? key : "";
    }
  };
  spans.forEach((span, number) => span.addEventListener("click", () => choose(`span${number}`)));
  menus.forEach((menu) => menu.addEventListener("change", () => choose(menu.value)));
  choose(network.dataset.first);
}

// A chooser shows the one of its choices that its menu names.
for (const chooser of document.querySelectorAll(".chooser")) {
  const menu = chooser.querySelector("select");
  const choices = chooser.querySelectorAll(".choice");
  menu.addEventListener("change", () => choices.forEach((choice, place) => (choice.hidden = place !== menu.selectedIndex)));
}

// A saved picture has no style sheet, so each of its shapes takes its colours with it.
for (const button of document.querySelectorAll("button.save")) {
  button.addEventListener("click", () => {
    const shown = button.parentElement.querySelector("svg");
    const saved = shown.cloneNode(true);
    const copies = saved.querySelectorAll("*");
    shown.querySelectorAll("*").forEach((shape, place) => {
      for (const property of ["fill", "stroke", "stroke-width", "font-size", "font-family"]) {
        copies[place].style.setProperty(property, getComputedStyle(shape).getPropertyValue(property));
      }
    });
    saved.style.background = getComputedStyle(document.body).backgroundColor;
    const file = new Blob([new XMLSerializer().serializeToString(saved)], { type: "image/svg+xml" });
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "oxcard.svg" }).click();
  });
}
