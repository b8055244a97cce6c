/** OpenWrt's config format: a reader that agrees with `uci`, and an editor that keeps comments. */
export {
  addListItem,
  addSection,
  deleteListItem,
  deleteOption,
  deleteSection,
  setOption,
} from './edit.ts';
export { UciError } from './error.ts';
export { dumpUci, encodeUci, formatUci } from './format.ts';
export type { UciFile, UciOption, UciSection, UciWarning } from './model.ts';
export { MAX_UCI_BYTES, parseUci, readUci } from './read.ts';
export { findSection, selectorOf } from './select.ts';
export { decodeUtf16 } from './encoding.ts';
