// Reads the cell values that page_parts.py packed. Only the tile under a click is unpacked.

/** @param {PackedCells} cells @param {L.LatLng} latlng */
function cellPosition(cells, latlng) {
  const [left, right, bottom, top] = cells.extent;
  const point = L.Projection.SphericalMercator.project(latlng);
  const last = cells.knotCols.length - 1;
  const x = ((point.x - left) / (right - left)) * last;
  const y = ((top - point.y) / (top - bottom)) * last;
  if (!(x >= 0 && x < last && y >= 0 && y < last)) return null;
  const j = Math.floor(x);
  const i = Math.floor(y);
  /** @param {number} a @param {number} b @param {number} share */
  const mix = (a, b, share) => a + (b - a) * share;
  const [col, row] = [cells.knotCols, cells.knotRows].map((knots) => {
    const upper = mix(knots[i][j], knots[i][j + 1], x - j);
    const lower = mix(knots[i + 1][j], knots[i + 1][j + 1], x - j);
    return Math.floor((mix(upper, lower, y - i) + 0.5) / cells.stride);
  });
  return col >= 0 && col < cells.width && row >= 0 && row < cells.height ? { col, row } : null;
}

/** @param {string} base64 */
async function inflate(base64) {
  const packed = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** @param {PackedCells} cells @param {L.LatLng} latlng @returns {Promise<Cell>} */
async function readCell(cells, latlng) {
  const at = cellPosition(cells, latlng);
  if (!at) return { outside: true };
  const side = cells.tileSide;
  const tile = Math.floor(at.row / side) * Math.ceil(cells.width / side) + Math.floor(at.col / side);
  const bytes = await inflate(cells.tiles[tile]);
  const row = at.row % side;
  const col = at.col % side;
  const width = Math.min(side, cells.width - (at.col - col));
  const size = bytes.length / (7 + cells.extras.length);
  /** @param {number} plane @param {number} index */
  const word = (plane, index) => bytes[plane * size + index] | (bytes[(plane + 1) * size + index] << 8);

  const here = row * width + col;
  const flags = bytes[2 * size + here];
  const band = flags & 7;
  if (band > 4) return { outside: band === 5, unknown: band === 6 };
  let steps = 0;
  for (let i = 0; i <= row; i++) {
    for (let j = 0; j <= col; j++) {
      const zigzag = word(0, i * width + j);
      steps += (zigzag >> 1) ^ -(zigzag & 1);
    }
  }
  /** @type {Record<string, number>} */
  const extras = {};
  cells.extras.forEach(({ key, least, step }, index) => {
    const byte = bytes[(7 + index) * size + here];
    if (byte) extras[key] = least + (byte - 1) * step;
  });
  return {
    extras,
    powerDbm: steps * cells.stepDb,
    covered: band > 0,
    inSight: Boolean(flags & 8),
    spreadingFactor: flags >> 4,
    siteNumber: word(3, here),
    siteCount: word(5, here),
  };
}

/** @param {PackedCells} cells @param {number} marginDb */
function chanceAt(cells, marginDb) {
  const { fromDb, stepDb, values } = cells.chances;
  return values[Math.max(0, Math.min(values.length - 1, Math.round((marginDb - fromDb) / stepDb)))];
}
