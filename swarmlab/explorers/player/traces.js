// The measures' recent values, side by side.

const BLUE = "#2b8fd0";
const TRACE_FRAMES = 400;

class Traces {
  constructor(canvas) {
    Object.assign(this, { canvas, rows: [] });
  }

  add(frame, restarted) {
    if (restarted) this.rows = [];
    if (frame.time === this.rows.at(-1)?.time) this.rows.pop();
    this.rows.push({ time: frame.time, values: frame.measures });
    if (this.rows.length > TRACE_FRAMES) this.rows.shift();
  }

  draw() {
    if (!this.rows.length) return;
    const { pen, width, height, ink } = prepare(this.canvas);
    const names = Object.keys(this.rows.at(-1).values);
    const each = width / names.length;
    names.forEach((name, column) => {
      const values = this.rows.map((row) => row.values[name]);
      const known = values.filter((value) => value !== null);
      const [low, high] = [Math.min(0, ...known), Math.max(1e-12, ...known)];
      const [left, span] = [column * each + 4, each - 16];
      const latest = values.at(-1)?.toPrecision(3) ?? "none";
      pen.fillText(`${name.replaceAll("_", " ")}: ${latest}`, left, 16, span);
      [pen.strokeStyle, pen.globalAlpha] = [ink, 0.25];
      pen.strokeRect(left, 23, span, height - 25);
      [pen.strokeStyle, pen.globalAlpha] = [BLUE, 1];
      pen.beginPath();
      values.forEach((value, k) => {
        const y = height - 4 - ((height - 31) * (value - low)) / (high - low);
        if (value !== null) pen[values[k - 1] == null ? "moveTo" : "lineTo"](left + (span * k) / TRACE_FRAMES, y);
      });
      pen.stroke();
    });
  }
}
