// Figures as the page writes them.

/** Rounded down, so that nearly all is never 100%. @param {number} share */
export const percent = (share, digits = 0) => `${(Math.floor(share * 10 ** (digits + 2) + 1e-6) / 10 ** digits).toFixed(digits)}%`;

/** @param {number} value */
export const figure = (value, digits = 1) => value.toFixed(digits).replace("-", "−");

/** Rounded down, as in the terminal and the proposal. @param {number} value */
export const yearsDown = (value) => figure(Math.floor(value * (value < 1 ? 100 : 10) + 1e-9) / (value < 1 ? 100 : 10), value < 1 ? 2 : 1);

/** @param {number} value */
export const signed = (value, digits = 1) => (value < 0 ? "" : "+") + figure(value, digits);

/** @param {number} count @param {string} word */
export const counted = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

/** As in the proposal. @param {number} amount @param {string | null} [currency] */
export function money(amount, currency) {
  const digits = amount.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 }).replace(/\.00$/, "");
  return !currency ? digits : ["€", "$", "£"].includes(currency) ? currency + digits : `${digits}\u00a0${currency}`;
}

/** @param {string[]} names */
export const listing = (names) => names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${names.length - 3} more` : "");
