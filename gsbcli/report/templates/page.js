// What the page does outside the explorer: saving figures, printing, and copying the methods.
"use strict";
const PRINT_SCALE = 4; // 384 dots an inch

function saveAs(address, name) {
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
}

// `draw` paints on a white sheet of this size, in CSS pixels.
function savePng(name, width, height, draw) {
  const sheet = document.createElement("canvas");
  sheet.width = Math.round(width * PRINT_SCALE);
  sheet.height = Math.round(height * PRINT_SCALE);
  const pen = sheet.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, sheet.width, sheet.height);
  pen.scale(PRINT_SCALE, PRINT_SCALE);
  draw(pen);
  sheet.toBlob((blob) => saveAs(URL.createObjectURL(blob), `${name}.png`));
}

for (const button of document.querySelectorAll("[data-save]")) {
  const figure = button.closest("figure");
  const image = figure.querySelector("img");
  button.addEventListener("click", () => {
    const { naturalWidth: width, naturalHeight: height } = image;
    if (button.dataset.save === "svg") saveAs(image.src, `${figure.dataset.name}.svg`);
    else savePng(figure.dataset.name, width, height, (pen) => pen.drawImage(image, 0, 0, width, height));
  });
}

// A browser prints a closed table as its title alone.
let openedToPrint = [];
addEventListener("beforeprint", () => {
  openedToPrint = [...document.querySelectorAll("details:not([open])")];
  for (const details of openedToPrint) details.open = true;
});
addEventListener("afterprint", () => {
  for (const details of openedToPrint) details.open = false;
});

// A figure keeps its text legible in a narrow window, and says so if it must then be scrolled.
const clipping = new ResizeObserver((changes) => {
  for (const { target } of changes) {
    const isCut = target.scrollWidth > target.clientWidth + 1 || target.scrollHeight > target.clientHeight + 1;
    target.parentElement.classList.toggle("cut", isCut);
  }
});
for (const frame of document.querySelectorAll(".scroll")) clipping.observe(frame);

document.getElementById("copy")?.addEventListener("click", () => {
  getSelection().selectAllChildren(document.getElementById("paragraph"));
  navigator.clipboard?.writeText(String(getSelection())).catch(() => {}); // the text stays selected
});
