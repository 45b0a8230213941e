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
