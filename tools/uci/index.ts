/** Finding, changing and writing what is in a UCI file, with its comments kept. */
export * from './edit.ts';
export * from './format.ts';
export * from './select.ts';
