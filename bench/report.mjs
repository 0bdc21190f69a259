// Figures as Markdown and SVG, for docs/performance.md.
export const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];
export const figure = (number) =>
  number >= 100 ? number.toFixed(0) : number.toPrecision(number >= 10 ? 3 : 2);
export const ratio = ([ours, peer]) => `${figure(ours)} / ${figure(peer)} (${figure(peer / ours)}×)`;

export function printTable(head, rows) {
  console.log(
    `\n${[head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`,
  );
}

export async function timed(action) {
  const started = performance.now();
  await action();
  return performance.now() - started;
}

/** `rows` are `[label, ours, peer]`. */
export function barChart(title, rows) {
  const scale = 440 / Math.max(...rows.flatMap(([, ...values]) => values));
  const bars = rows.flatMap(([label, ...values], row) => [
    `<text x="100" y="${row * 42 + 62}" text-anchor="end">${label}</text>`,
    ...values.map((value, side) => {
      const [y, width] = [row * 42 + 42 + side * 16, Math.round(value * scale)];
      return `<rect x="110" y="${y}" width="${width}" height="14" fill="${side ? '#b8bec6' : '#146c4f'}"/><text x="${width + 116}" y="${y + 12}">${figure(value)}</text>`;
    }),
  ]);
  const head = `<svg xmlns="http://www.w3.org/2000/svg" width="600" height="${rows.length * 42 + 46}" font-family="sans-serif" font-size="13">`;
  return [
    head,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="10" y="22" font-weight="bold">${title}</text>`,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
