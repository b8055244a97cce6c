import { decodeText } from '../../../core/index.ts';

/** Undefined if the input is not JSON, so that the caller's schema check rejects it. */
export function tryParseJson(input: string | Uint8Array): unknown {
  try {
    return JSON.parse(typeof input === 'string' ? input : decodeText(input));
  } catch {
    return undefined;
  }
}
