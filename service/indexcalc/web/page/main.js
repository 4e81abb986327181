// Connects the stream to the page, and says so loudly when there is no stream.

import { drawBoard } from "./board.js";
import * as detail from "./detail.js";
import { keyOf, known } from "./quotes.js";
import { byId, put, utc } from "./text.js";
import { get, listen } from "./wire.js";

const REFRESH_MS = 3000;
let connected = false;
let loadedVersion = null;
let loading = false;
let loadError = "";
let heardAt = null;

function chosen() {
  const id = new URLSearchParams(location.hash.slice(1)).get("index");
  const live = (index) => index.interval !== "none";
  const open = (index) => live(index) && known.families.get(index.family)?.market_open;
  const { indices } = known;
  return indices.find((index) => index.id === id) ?? indices.find(open) ?? indices.find(live) ?? indices[0];
}

let shown = null;

function choose(index = chosen()) {
  shown = index?.id;
  if (index) detail.show(index);
  draw();
}

// Families with live levels come first, and within a family its live indices.
function inOrder(indices) {
  const live = new Set(indices.filter((index) => index.interval !== "none").map((index) => index.family));
  const rank = (index) => [!live.has(index.family), index.family, index.interval === "none"].join("\n");
  return indices.toSorted((a, b) => (rank(a) < rank(b) ? -1 : rank(a) > rank(b) ? 1 : 0));
}

async function loadIndices(version) {
  loading = true;
  try {
    known.indices = inOrder(await get("indices"));
    [loadedVersion, loadError] = [version, ""];
    choose(known.indices.find((index) => index.id === shown));
  } catch (error) {
    loadError = error.message;
  }
  loading = false;
}

function alarm(words) {
  put(byId("alarm"), words);
  byId("alarm").hidden = !words;
}

function draw() {
  const { status } = known;
  if (!connected || !status) return;
  const troubled = loadedVersion === null ? 0 : drawBoard(shown);
  detail.drawQuote();
  const troubles = Object.entries(status.troubles).map(([part, cause]) => `${part}: ${cause}`);
  alarm(troubles.length ? `The service is not ready. ${troubles.join(" · ")}` : loadError);
  const attention = `${troubled} ${troubled === 1 ? "family needs" : "families need"} attention`;
  const words = !status.ready ? "not ready" : troubled ? attention : "all healthy";
  put(byId("health"), words, `badge ${!status.ready || troubled ? "bad" : "good"}`);
  put(byId("clock"), `${status.now ? utc(status.now) : ""}${status.clock === "feed" ? " · feed clock" : ""}`);
  byId("generated").hidden = !status.generated;
}

function lost(httpStatus) {
  connected = false;
  document.body.classList.add("lost");
  document.title = "Disconnected · indexcalc";
  byId("login").hidden = httpStatus !== 401;
  put(byId("health"), "disconnected", "badge bad");
  const since = heardAt ? ` Nothing below has changed since ${utc(heardAt.toISOString())}.` : "";
  const refused = sessionStorage.getItem("token") ? "The service does not accept that token." : "";
  alarm(httpStatus === 401 ? refused : `Connection lost.${since} Trying again…`);
}

byId("filter").oninput = draw;
byId("rows").onclick = byId("rows").onkeydown = (event) => {
  const index = event.target.closest("tr")?.dataset.index;
  if (index && (event.type === "click" || event.key === "Enter")) location.hash = new URLSearchParams({ index });
};
byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.replace(/[^!-~]/g, ""));
};
addEventListener("hashchange", () => choose());
setInterval(() => connected && !document.hidden && detail.refreshLive(), REFRESH_MS);

listen({
  connected() {
    [connected, loadedVersion] = [true, null];
    known.levels.clear();
    document.body.classList.remove("lost");
    byId("login").hidden = true;
  },
  status(status) {
    known.status = status;
    known.families = new Map(status.families.map((family) => [family.name, family]));
    if (status.version !== loadedVersion && !loading) loadIndices(status.version);
  },
  level: (level) => known.levels.set(keyOf(level.index, level), level),
  batch() {
    heardAt = new Date();
    draw();
  },
  lost,
});
