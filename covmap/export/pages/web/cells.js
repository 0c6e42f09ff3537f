// Reads the cell values that click_data.py packed, and shows them in a pop-up. Only the tile under a click is unpacked.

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

/**
 * The cell's levels in dB and its codes; null where there is none.
 * @param {PackedCells} cells @param {L.LatLng} latlng
 */
async function readCell(cells, latlng) {
  const at = cellPosition(cells, latlng);
  const side = cells.tileSide;
  const tile = at && cells.tiles[Math.floor(at.row / side) * Math.ceil(cells.width / side) + Math.floor(at.col / side)];
  if (!tile) return null;
  const bytes = await inflate(tile);
  const row = at.row % side;
  const col = at.col % side;
  const width = Math.min(side, cells.width - (at.col - col));
  const size = width * Math.min(side, cells.height - (at.row - row));
  const levels = Array.from({ length: cells.levelCount }, (_, level) => {
    let steps = 0;
    for (let i = 0; i <= row; i++) {
      for (let j = 0; j <= col; j++) {
        const index = 2 * level * size + i * width + j;
        const zigzag = bytes[index] | (bytes[index + size] << 8);
        steps += (zigzag >> 1) ^ -(zigzag & 1);
      }
    }
    return steps * cells.stepDb;
  });
  const codes = [];
  for (let index = 2 * levels.length * size + row * width + col; index < bytes.length; index += size) codes.push(bytes[index]);
  return codes[0] ? { levels, codes } : null;
}

/** @param {PackedCells} cells @param {number} levelDb */
const levelText = (cells, levelDb) => levelDb.toFixed(cells.stepDb < 1 ? 1 : 0);

// Rounding must not carry a margin across the edge of coverage.
/** @param {number} roughDb @param {boolean} isCovered */
const marginOnItsSide = (roughDb, isCovered) => (isCovered ? Math.max(roughDb, 0) : Math.min(roughDb, -0.001));

/** @param {PackedCells} cells */
function roundingNote({ stepDb, cellsAcross }) {
  const notes = [];
  if (stepDb > 0.1) notes.push("Rounded to " + stepDb + " dB.");
  if (cellsAcross > 1) notes.push(`From one of ${cellsAcross} × ${cellsAcross} cells; the GeoTIFFs hold them all.`);
  return notes.join(" ");
}

/** @param {L.LatLng} latlng */
const positionRow = (latlng) => ["Position", latlng.lat.toFixed(5) + ", " + latlng.wrap().lng.toFixed(5)];

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Partial<HTMLElementTagNameMap[Tag]>} properties @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** @param {string} heading @param {string[][]} rows @param {string} [note] */
function popupTable(heading, rows, note) {
  const lines = rows.map(([name, value]) => element("tr", {}, element("th", {}, name), element("td", {}, value)));
  const box = element("div", { className: "covmap-popup" }, element("strong", {}, heading));
  box.append(element("table", {}, ...lines));
  if (note) box.append(element("p", { className: "covmap-note" }, note));
  return box;
}
