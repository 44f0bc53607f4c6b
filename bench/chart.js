const WIDTH = 720;
const HEIGHT = 380;
const MARGIN = { left: 70, right: 120, top: 30, bottom: 50 };
const PLOT_RIGHT = WIDTH - MARGIN.right;
const PLOT_BOTTOM = HEIGHT - MARGIN.bottom;
const COLOURS = ['#777777', '#1a7f37', '#0969da', '#bc4c00', '#8250df'];
const RATE_TICKS = [1, 10, 100, 1000, 10_000, 100_000];
const COUNT_TICKS = [10, 100, 1000, 10_000, 100_000];

const toX = (count) => (MARGIN.left + ((Math.log10(count) - 1) / 4) * (PLOT_RIGHT - MARGIN.left)).toFixed(1);
const toY = (rate) => (PLOT_BOTTOM - (Math.log10(rate) / 5) * (PLOT_BOTTOM - MARGIN.top)).toFixed(1);

const renderLabel = (x, y, text, attributes = '') =>
  `<text x="${x}" y="${y}" ${attributes}>${text.toLocaleString('en')}</text>`;

const renderGridLine = (rate) =>
  `<path d="M${MARGIN.left} ${toY(rate)}H${PLOT_RIGHT}" stroke="#dddddd"/>` +
  renderLabel(MARGIN.left - 8, Number(toY(rate)) + 4, rate, 'text-anchor="end"');

function renderSeries(name, points, index) {
  const colour = COLOURS[index];
  const coordinates = points.map(({ count, rate }) => `${toX(count)},${toY(rate)}`).join(' ');
  return [
    `<polyline fill="none" stroke="${colour}" stroke-width="2" points="${coordinates}"/>`,
    ...points.map(({ count, rate }) => `<circle cx="${toX(count)}" cy="${toY(rate)}" r="3" fill="${colour}"/>`),
    renderLabel(PLOT_RIGHT + 16, MARGIN.top + 20 + 20 * index, name, `fill="${colour}" font-weight="bold"`),
  ];
}

/** Returns a log-log SVG chart of request rate by recording count. `series` maps a name to `{ count, rate }` points. */
export function renderChart(series) {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#ffffff"/>`,
    ...RATE_TICKS.map(renderGridLine),
    ...COUNT_TICKS.map((count) => renderLabel(toX(count), PLOT_BOTTOM + 20, count, 'text-anchor="middle"')),
    renderLabel(MARGIN.left, 16, 'requests per second'),
    renderLabel(toX(1000), HEIGHT - 8, 'recordings on one URL', 'text-anchor="middle"'),
    ...Object.entries(series).flatMap(([name, points], index) => renderSeries(name, points, index)),
    '</svg>\n',
  ].join('\n');
}
