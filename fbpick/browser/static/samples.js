// Work on a gather's samples: automatic gain, and snapping.

export class Gather {
  constructor(samples, count, first, dt) {
    Object.assign(this, { samples, count, first, dt, length: samples.length / count });
  }

  trace(index) {
    return this.samples.subarray(index * this.length, (index + 1) * this.length);
  }

  get last() {
    return this.first + this.dt * (this.length - 1);
  }

  // Each sample over the mean size of those about it.
  balanced(seconds) {
    const out = new Gather(new Float32Array(this.samples.length), this.count, this.first, this.dt);
    const half = Math.max(Math.round(seconds / this.dt / 2), 4);
    const sums = new Float64Array(this.length + 1);
    for (let index = 0; index < this.count; index++) {
      const trace = this.trace(index), target = out.trace(index);
      for (let k = 0; k < this.length; k++) sums[k + 1] = sums[k] + Math.abs(trace[k]);
      for (let k = 0; k < this.length; k++) {
        const low = Math.max(k - half, 0), high = Math.min(k + half + 1, this.length);
        target[k] = (trace[k] * (high - low)) / (sums[high] - sums[low] + 1e-9);
      }
    }
    return out;
  }

  // The onset, peak or trough within `reach` seconds of a time; or that time, if there is none.
  snapped(index, time, kind, reach) {
    const trace = this.trace(index), centre = (time - this.first) / this.dt;
    const half = Math.max(reach / this.dt, 4);
    const found = kind === "onset" ? onset(trace, centre, half)
      : extreme(trace, centre, half, kind === "peak" ? 1 : -1);
    return found === null ? time : this.first + this.dt * found;
  }
}

function extreme(trace, centre, half, sign) {
  let best = null;
  const last = Math.min(centre + half, trace.length - 2);
  for (let k = Math.max(Math.ceil(centre - half), 1); k <= last; k++) {
    const turns = sign * (trace[k] - trace[k - 1]) > 0 && sign * (trace[k] - trace[k + 1]) >= 0;
    if (turns && (best === null || sign * trace[k] > sign * trace[best])) best = k;
  }
  if (best === null) return null;
  const [before, peak, after] = trace.subarray(best - 1, best + 2);
  return best + (0.5 * (after - before)) / (2 * peak - before - after);
}

// Where Akaike's criterion best parts a window into a quiet start and a loud end.
function onset(trace, centre, half) {
  const low = Math.max(Math.round(centre - 2 * half), 0);
  const high = Math.min(Math.round(centre + 1.3 * half), trace.length);
  const sums = [0], squares = [0];
  for (let k = low; k < high; k++) {
    sums.push(sums.at(-1) + trace[k]);
    squares.push(squares.at(-1) + trace[k] ** 2);
  }
  const variance = (a, b) =>
    Math.max((squares[b] - squares[a]) / (b - a) - ((sums[b] - sums[a]) / (b - a)) ** 2, 1e-14);
  let best = null, least = Infinity;
  for (let k = 3, count = high - low; k < count - 2; k++) {
    const before = variance(0, k), after = variance(k, count);
    const score = k * Math.log(before) + (count - k) * Math.log(after);
    if (score < least && after > before && low + k >= centre - half) [best, least] = [k, score];
  }
  return best === null ? null : low + best - 1;
}
