// @ts-check
// Follows the apps' answers to a logout. Without it, the person presses Continue when they are ready.
"use strict";

const FRAME_TIME_MS = 5000;
const COUNTDOWN_SECONDS = 10;
const POLL_UNTIL_MS = 10 * 60 * 1000;

const list = /** @type {HTMLElement} */ (document.getElementById("apps"));
const onward = /** @type {HTMLAnchorElement} */ (document.getElementById("continue"));
const countdown = /** @type {HTMLElement} */ (document.getElementById("countdown"));
const rows = [...list.querySelectorAll("dd")];
const started = Date.now();
let isLookingItOver = false;

/**
 * Draws one app's row, and says whether its frame still has time.
 * @param {{id: string, progress: string, state: string}} app
 * @returns {boolean}
 */
function draw(app) {
  const row = rows.find((each) => each.dataset.id === app.id);
  if (!row) return false;
  const frame = row.querySelector("iframe");
  const hasTime = frame !== null && app.progress === "waiting" && Date.now() - started < FRAME_TIME_MS;
  row.dataset.progress = app.progress;
  row.querySelector("a")?.toggleAttribute("hidden", hasTime || app.progress === "confirmed");
  if (!hasTime) {
    if (app.progress === "waiting") frame?.remove();
    const state = row.querySelector("strong");
    if (state && state.textContent !== app.state) state.textContent = app.state;
  }
  return hasTime;
}

/** Takes the person back to the app that asked, unless they are busy here. */
function countDown() {
  const left = COUNTDOWN_SECONDS - Math.floor((Date.now() - started - FRAME_TIME_MS) / 1000);
  countdown.textContent = isLookingItOver ? "" : `Going on in ${Math.max(left, 0)} seconds. Press any key to stay.`;
  return !isLookingItOver && left <= 0;
}

async function poll() {
  let isWaiting = true;
  try {
    const apps = await (await fetch(list.dataset.standing ?? "")).json();
    isWaiting = apps.map(draw).includes(true);
  } catch {
    // The next poll tries again, and Continue works regardless.
  }
  if (rows.every((row) => row.dataset.progress === "confirmed")) {
    setTimeout(() => location.replace(onward.href), 1000);
  } else if (!isWaiting && "leadsOn" in list.dataset && countDown()) {
    location.replace(onward.href);
  } else if (Date.now() - started < POLL_UNTIL_MS) {
    setTimeout(poll, isWaiting ? 300 : 1000);
  }
}

for (const kind of ["pointerdown", "keydown"]) {
  addEventListener(kind, () => (isLookingItOver = true));
}
poll();
