// What the server sends. Keys with underscores are those of the plan and of summary.json.

/** @typedef {{ lat: number, lon: number }} Place */
/** @typedef {Place & { name: string, height_m?: number } & Record<string, any>} SiteKeys */
/** @typedef {{ id: number, on: boolean, keys: SiteKeys, mapped: Record<string, any> | null }} Site */
/**
 * @typedef {object} FieldRow
 * @property {number} index Its place in the file.
 * @property {string} name
 * @property {number} [covered_fraction]
 * @property {number | null} [worst_margin_db]
 * @property {number | null} [battery_years]
 * @property {number | null} [spreading_factor]
 * @property {string} [site]
 */
/**
 * @typedef {object} Setting
 * @property {string} key
 * @property {string} label
 * @property {string | number | null} value
 * @property {string | number | null} effective
 * @property {[string | number, string][]} choices
 */
/** @typedef {{ description: string, km2: number, fraction: number | null, won: string[], lost: string[] }} Change */
/**
 * @typedef {object} State
 * @property {number} revision
 * @property {string} file
 * @property {boolean} unsaved
 * @property {string | null} leaves The sites file that the plan will no longer read once it is saved.
 * @property {string | null} undo
 * @property {string | null} redo
 * @property {Change | null} change
 * @property {Site[]} sites
 * @property {FieldRow[]} fields Worst first.
 * @property {string} fieldsId It changes when their shapes do.
 * @property {Record<string, any> | null} summary
 * @property {Setting[]} settings
 * @property {[string, string][]} layers
 * @property {string[]} assumptions
 * @property {string[]} credits
 * @property {string[]} warnings
 * @property {string[]} notes
 * @property {string | null} problem
 * @property {number} radiusM
 * @property {[number, number][] | null} terrainBounds
 * @property {[number, number][] | null} fieldBounds
 * @property {number | null} homeLon
 * @property {string} groundId It changes when the hillshade may.
 * @property {Record<"percent" | "count" | "heights", string>} goal The plan's own, for a suggestion.
 */
/** @typedef {{ key: string, entries: [string, string][], note: string }} Legend */
/** @typedef {{ url: string, bounds: [number, number][], legend?: Legend }} Picture */
/** @typedef {{ stage: string, done: number, total: number }} Progress */
/** @typedef {Record<"alongKm" | "groundM" | "topsM" | "rayM" | "fresnelM", number[]>} Profile */
/**
 * @typedef {object} SpotReport
 * @property {Record<string, any>} link
 * @property {string} verdict
 * @property {string[]} reasons
 * @property {string[]} masts
 * @property {[string, number][]} losses
 * @property {Profile} profile
 */
/** @typedef {Place & { site?: string, report?: SpotReport, error?: string }} Spot */
/**
 * @typedef {object} Suggestion
 * @property {number} revision
 * @property {SiteKeys[]} sites
 * @property {number} coveredFraction
 * @property {number[]} shortFields Those that it leaves not wholly covered.
 * @property {string} bound
 * @property {string[]} warnings
 */
/** @typedef {"inspect" | "gateway" | "field" | "sensor"} Tool */
/** @typedef {"gateways" | "fields" | "settings" | "suggest"} Tab */

export {};
