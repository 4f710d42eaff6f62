// The window on a gather: which traces and times it shows, and where they fall on the canvas.

export const LEFT = 54, TOP = 24;

export class View {
  width = 1;
  height = 1;
  traces = [-1, 1];
  times = [0, 1];
  // The linear moveout that is taken off each trace, in seconds.
  shifts = [];

  x(trace) {
    return LEFT + ((trace - this.traces[0]) / span(this.traces)) * (this.width - LEFT);
  }

  y(trace, time) {
    const share = (time - this.shifts[trace] - this.times[0]) / span(this.times);
    return TOP + share * (this.height - TOP);
  }

  traceAt(x) {
    return this.traces[0] + ((x - LEFT) / (this.width - LEFT)) * span(this.traces);
  }

  // The time on the axis, which is after moveout.
  reducedAt(y) {
    return this.times[0] + ((y - TOP) / (this.height - TOP)) * span(this.times);
  }

  nearest(x) {
    return Math.min(Math.max(Math.round(this.traceAt(x)), 0), this.shifts.length - 1);
  }

  get visible() {
    const last = Math.min(Math.floor(this.traces[1]), this.shifts.length - 1);
    return [Math.max(Math.ceil(this.traces[0]), 0), last];
  }

  // Every trace, and the times about the picks.
  fit(gather, picks) {
    const times = picks.flatMap((time, k) => (time === null ? [] : [time - this.shifts[k]]));
    times.sort((a, b) => a - b);
    const [early, late] = [times[0], times[Math.floor(0.98 * (times.length - 1))]];
    const room = Math.max(late - early, 100 * gather.dt);
    const start = this.shifts.some(Boolean) ? -Infinity : gather.first;
    this.traces = [-1, gather.count];
    this.times = times.length
      ? [Math.max(early - 0.25 * room, start), Math.min(late + 0.6 * room, gather.last)]
      : [gather.first, gather.last];
  }

  zoom(axis, factor, about = (this[axis][0] + this[axis][1]) / 2) {
    const least = axis === "traces" ? 4 : 1e-4;
    if (span(this[axis]) * factor < least) return;
    this[axis] = this[axis].map((end) => about + (end - about) * factor);
  }

  pan(axis, share) {
    const step = share * span(this[axis]);
    this[axis] = this[axis].map((end) => end + step);
  }

  // Move as far as is needed to show a value.
  reveal(axis, value) {
    const share = (value - this[axis][0]) / span(this[axis]);
    if (share < 0 || share > 1) this.pan(axis, share - 0.5);
  }
}

export function span([low, high]) {
  return high - low;
}
