/** The bundler puts these in place of Node's globals. */
export { AbortController, AbortSignal } from './abort.ts';
export { Buffer } from './buffer.ts';
export { process } from './process.ts';
export { TextDecoder, TextEncoder } from './text.ts';
export { clearTimeout, setImmediate, setTimeout } from './timers.ts';
export { URL } from './url.ts';
