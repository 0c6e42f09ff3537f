// What the server sends. Keys with underscores are those of the plan and of summary.json.

/** @typedef {{ lat: number, lon: number }} Place */
/** @typedef {Place & { name: string, height_m?: number } & Record<string, any>} SiteKeys */
/** @typedef {{ id: number, on: boolean, isNew: boolean | null, keys: SiteKeys, mapped: Record<string, any> | null }} Site */
/**
 * @typedef {object} FieldRow A field with several device types has a row for each.
 * @property {number} id
 * @property {string} name
 * @property {boolean} isPoint
 * @property {string[]} types
 * @property {string | null} crop
 * @property {string} [device_type]
 * @property {number | null} [area_ha]
 * @property {number | null} [length_km]
 * @property {number} [covered_fraction]
 * @property {number | null} [worst_margin_db]
 * @property {number | null} [battery_years]
 * @property {number | null} [spreading_factor]
 * @property {string} [site]
 */
/** @typedef {{ id: number, name: string, kind: "obstacles" | "allowed" | "mains" } & Record<"class" | "canopy_m" | "width_m", string | null>} Feature */
/** @typedef {{ name: string, per: string, once?: number, yearly?: number }} QuoteItem */
/**
 * @typedef {object} Quote
 * @property {string | null} currency
 * @property {number} years
 * @property {number} yearly
 * @property {number} total
 * @property {number | null} tax_percent
 * @property {number} total_with_tax
 * @property {{ name: string, quantity: number, total: number }[]} lines
 * @property {{ name: string, mains: boolean, backhaul: string | null, once: number, yearly: number }[]} gateways
 * @property {string[]} unpriced
 */
/** @typedef {Place & { site: string, is_clear: boolean, clear_from_m?: number | null }} Hop */
/**
 * @typedef {Record<string, any> & {
 *   quote?: Quote,
 *   survey_stops?: (Place & { field: string, site: string, probability: number })[],
 *   backhaul?: { is_bare_ground: boolean, hops: Hop[] },
 *   device_types?: Record<string, { count: number, covered_fraction: number }>,
 * }} Summary
 */
/**
 * Those plan keys that are lists or tables.
 * @typedef {{
 *   "place.heights_m": number[] | null,
 *   "place.costs": number[] | null,
 *   "place.currency": string | null,
 *   "quote.items": QuoteItem[] | null,
 *   "clutter.crops": Record<string, number> | null,
 *   "backhaul.hub": Place | null,
 *   device_types: Record<string, Record<string, unknown>> | null,
 * }} Keys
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
 * @property {boolean} isChecked If not, asking again may give another warning.
 * @property {string[]} extent The hectares and devices that are covered.
 * @property {string} file
 * @property {boolean} unsaved
 * @property {string | null} leaves The sites file that the plan will no longer read once it is saved.
 * @property {string | null} undo
 * @property {string | null} redo
 * @property {Change | null} change
 * @property {Site[]} sites
 * @property {FieldRow[]} fields Worst first.
 * @property {Feature[]} features
 * @property {string} shapesId It changes when the shapes of either do.
 * @property {Summary | null} summary
 * @property {Record<"settings" | "goal" | "quote" | "backhaul" | "map", Setting[]>} forms
 * @property {Keys} keys
 * @property {{ readings: Record<string, string>[], log: string | null, health: Health | null }} survey
 * @property {[string, string][]} files The key and name of each file of terrain or obstacles.
 * @property {Suggestion | null} suggestion While there is one, all the rest is as if it were accepted.
 * @property {number[]} suggestedSites
 * @property {{ name: string, file: string }[]} options
 * @property {string | null} option The one that the design equals.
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
 */
/** @typedef {{ key: string, entries: [string, string][], note: string }} Legend */
/** @typedef {{ url: string, bounds: [number, number][], legend?: Legend }} Picture */
/** @typedef {{ stage: string, done: number, total: number }} Progress */
/** @typedef {Record<"alongKm" | "groundM" | "topsM" | "roofsM" | "rayM" | "fresnelM", number[]>} Profile */
/**
 * @typedef {object} SpotReport
 * @property {Record<string, any>} link
 * @property {string} verdict
 * @property {string[]} reasons
 * @property {string[]} advice
 * @property {string | null} sensor
 * @property {[string, number][]} losses
 * @property {Profile} profile
 */
/** @typedef {Place & { site?: string, feature?: number, report?: SpotReport, error?: string }} Spot */
/** @typedef {Omit<Change, "description"> & { id: number, changesPlan: boolean, kind: "gateways" | "calibration", lines: string[], changeDb: number | null, spots?: (Place & { weaker_db: number })[] }} Suggestion */
/** @typedef {{ lines: string[], findings: (Place & { subject: string, text: string })[] }} Health */
/**
 * @typedef {object} Status What may change with no request from this page.
 * @property {string[]} changedOnDisk
 * @property {boolean} isMissing
 * @property {{ file: string, time: string }[]} recoverable
 * @property {string | null} recoveryProblem
 * @property {string | null} job
 */
/** @typedef {{ coveredFraction?: number | null, byType?: Record<string, number>, hops?: Hop[] }} Preview */
/** @typedef {{ label: string, choices: [string, string][], guess: string | null, problem: string }} FilePart */
/** @typedef {"inspect" | "gateway" | "field" | "sensor" | "hedge" | "wood" | "building" | "mast area" | "mains area" | "reading" | "farmhouse"} Tool */
/** @typedef {"gateways" | "fields" | "suggest" | "quote" | "survey" | "settings"} Tab */

export {};
