/** OpenWrt's config format, read as `uci` reads it. Only the command edits it: see tools/uci. */
export { UciError } from './error.ts';
export type { UciFile, UciOption, UciSection, UciWarning } from './model.ts';
export { MAX_UCI_BYTES, parseUci, readUci } from './read.ts';
