// What page_parts.py hands to the page's scripts. Only tsc reads this file.

type Swatch = [colour: string, label: string];

interface PackedCells {
  extent: [left: number, right: number, bottom: number, top: number];
  knotCols: number[][];
  knotRows: number[][];
  width: number;
  height: number;
  stride: number;
  cellsAcross: number;
  stepDb: number;
  tileSide: number;
  tiles: string[];
  levelCount: number;
}

interface Cell {
  levels: number[];
  codes: number[];
}

interface PageSite extends Record<"lat" | "lon" | "height_m" | "ground_m" | "gain_dbi", number> {
  name: string;
  azimuth_deg?: number;
  edge_dbm: number;
  covered_km2: number;
  served_km2: number;
}

interface PageField {
  name: string;
  shape: GeoJSON.Geometry;
  covered_fraction: number;
  worst_margin_db: number | null;
  median_margin_db: number | null;
  site: string;
  spreading_factor?: number | null;
  battery_years?: number | null;
}

interface PageFields {
  rows: PageField[];
  count: number;
  colours: string[];
  legend: Swatch[];
}

interface PageData extends Record<"lines" | "warnings" | "notes" | "attribution", string[]> {
  title: string;
  themes: { key: string; title: string; entries: Swatch[]; note: string }[];
  sites: PageSite[];
  ringsKm: number[];
  radiusKm: number;
  isLora: boolean;
  blocks: boolean;
  frame: L.LatLngBoundsLiteral;
  fields?: PageFields;
  backhaul?: { hub: L.LatLngTuple; colour: string; hops: { to: L.LatLngTuple; isClear: boolean; text: string }[] };
  cells: PackedCells;
  rows: { key: string; label: string; unit: string; least: number; step: number }[];
  chances: { fromDb: number; stepDb: number; values: number[] };
}

/** It has `fields` only if the page has. */
interface PageLayers extends Record<"sites" | "rings" | "limit" | "fields", L.FeatureGroup> {
  overlays: L.ImageOverlay[];
}
