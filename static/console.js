// @ts-check
// Conveniences only: every page works without them.
"use strict";

/**
 * @param {string} label
 * @param {() => void} onClick
 * @returns {HTMLButtonElement}
 */
function makeButton(label, onClick) {
  const button = document.createElement("button");
  button.type = "button";
  button.textContent = label;
  button.addEventListener("click", onClick);
  return button;
}

/** @param {Element} holder */
function offerCopy(holder) {
  const code = holder.querySelector("code");
  if (!code) return;
  /** @param {string} label */
  const say = (label) => {
    button.textContent = label;
    button.setAttribute("aria-label", `${label}: ${holder.previousElementSibling?.textContent}`);
  };
  const button = makeButton("", () => {
    getSelection()?.selectAllChildren(code);
    // The clipboard is there only under https; elsewhere the text is left selected.
    navigator.clipboard?.writeText(code.textContent ?? "").then(
      () => {
        say("Copied");
        setTimeout(() => say("Copy"), 2000);
      },
      () => {},
    );
  });
  say("Copy");
  holder.append(button);
}

/** @param {HTMLElement} list */
function offerRows(list) {
  const pattern = list.querySelector("template");
  if (!pattern) return;
  let place = Number(list.dataset.next);
  // The blank row is for browsers without scripts, unless it is the only one.
  if (list.querySelectorAll(".row").length > 1) pattern.previousElementSibling?.remove();
  list.append(
    makeButton(`Add another ${list.dataset.noun}`, () => {
      place += 1;
      pattern.insertAdjacentHTML("beforebegin", pattern.innerHTML.replaceAll(".NEW.", `.${place}.`));
      pattern.previousElementSibling?.querySelector("input")?.focus();
    }),
  );
}

document.querySelectorAll(".copyable").forEach(offerCopy);
document.querySelectorAll("fieldset.rows").forEach((list) => offerRows(/** @type {HTMLElement} */ (list)));
document.querySelector(".editor .notice.bad, .proposed")?.scrollIntoView({ block: "center" });
// From the error's link, Enter leads to its field.
/** @type {HTMLElement | null} */ (document.querySelector(".editor .notice.bad a"))?.focus();
