// The gather that is open: loading it, showing it, and saving edits to it.

import { drawPicks, drawTraces } from "./drawing.js";
import { Gather } from "./samples.js";
import { ask, element, inTurn, json, say } from "./server.js";
import { View, span } from "./view.js";

export const state = {
  view: new View(),
  gather: null,
  shown: null,
  picks: null,
  guides: null,
  selected: 0,
  // The finding whose traces are marked.
  finding: null,
  // Edits that are drawn but not saved yet: a time, or null to reject, by trace.
  stroke: new Map(),
};
let pending = null;

// Draw at the next frame, with the traces too unless only the picks have changed.
export function redraw(traces = true) {
  if (pending === null) {
    requestAnimationFrame(() => {
      const all = pending;
      pending = null;
      if (!state.picks) return;
      const { width, height } = element("plot").getBoundingClientRect();
      Object.assign(state.view, { width, height });
      const gain = 10 ** (element("gain").value / 20);
      if (all) drawTraces(element("traces"), state, element("mode").value, gain);
      drawPicks(element("overlay"), state);
      Object.assign(document.body.dataset, { shot: state.picks.shot, gather: state.picks.gather });
    });
  }
  pending ||= traces;
}

export const keptTimes = () =>
  state.picks.time_s.map((time, k) => (state.picks.status[k] === "rejected" ? null : time));

export function fit() {
  const velocity = Math.max(+element("moveout").value, 0) || Infinity;
  state.view.shifts = state.picks.offset.map((offset) => (offset ?? 0) / velocity);
  state.view.fit(state.gather, keptTimes());
  redraw();
}

export function applyGain() {
  const { gather, view } = state;
  state.shown = element("agc").checked ? gather.balanced(span(view.times) / 2) : gather;
  redraw();
}

// A gather is named as in "shots/3" or "receivers/12".
export async function load(name) {
  const filter = new URLSearchParams({ low: +element("low").value, high: +element("high").value });
  const [picks, traces] = await Promise.all([
    json(`${name}/picks`),
    ask(`${name}/traces?${filter}`),
  ]);
  const axis = ["X-First-Sample", "X-Interval"].map((name) => +traces.headers.get(name));
  const samples = new Float32Array(await traces.arrayBuffer()), before = state.picks;
  Object.assign(state, { picks, gather: new Gather(samples, picks.channel.length, ...axis) });
  if (!before) element("mode").value = picks.channel.length > 250 ? "image" : "wiggles";
  if (before?.gather !== name) {
    Object.assign(state, { guides: null, selected: 0, stroke: new Map() });
    fit();
  }
  element("title").textContent = picks.title;
  applyGain();
  // The model's times can take a while, so the gather does not wait for them.
  json(`${name}/guides`).then((guides) => {
    if (state.picks.gather === name) state.guides = guides;
    redraw(false);
  }, (error) => say(error.message, true));
}

export function snapped(trace, time) {
  const kind = element("snap").value, reach = span(state.view.times) / 25;
  return kind === "off" ? time : state.gather.snapped(trace, time, kind, reach);
}

export function save(edits) {
  if (!edits.size) return;
  const { gather } = state.picks, body = { traces: [...edits.keys()], times: [...edits.values()] };
  edits.forEach((time, trace) => state.stroke.set(trace, time));
  say("Saving");
  redraw(false);
  inTurn(async () => {
    try {
      const picks = await json(`${gather}/picks`, body);
      if (state.picks.gather === gather) state.picks = picks;
      dispatchEvent(new CustomEvent("edited", { detail: picks }));
      say("Saved");
    } finally {
      edits.forEach((time, trace) => state.stroke.get(trace) === time && state.stroke.delete(trace));
      redraw(false);
    }
  }, "Not saved: ");
}

export function select(trace, time = null) {
  const { picks } = state, k = Math.min(Math.max(trace, 0), picks.channel.length - 1);
  const ms = (seconds) => `${(1e3 * seconds).toFixed(2)} ms`;
  const parts = [
    picks.shot === null && `Shot ${picks.shots[k]}`,
    `Channel ${picks.channel_in_shot[k]}`,
    picks.offset[k] !== null && `${picks.offset[k].toFixed(1)} m`,
    [picks.status[k], picks.time_s[k] !== null && `at ${ms(picks.time_s[k])}`].filter(Boolean).join(" "),
    picks.reason[k],
    time !== null && `cursor ${ms(time)}`,
  ];
  state.selected = k;
  element("cursor").textContent = parts.filter(Boolean).join(" · ");
  redraw(false);
}
