/** OpenWrt's config format, read as `uci` reads it, and edited with its comments kept. */
export { UciError } from './error.ts';
export type { UciFile, UciSection } from './model.ts';
export { MAX_UCI_BYTES, parseUci, readUci } from './read.ts';
export * from './edit.ts';
export * from './format.ts';
export { findSection, selectorOf } from './sections.ts';
