/** UTF-8 alone. */
import { native } from '../runtime/native.ts';

export function utf8BytesOf(text: string): Uint8Array<ArrayBuffer> {
  return native.utf8Encode((text as string & { toWellFormed(): string }).toWellFormed());
}

export class TextEncoder {
  encode(text = ''): Uint8Array {
    return utf8BytesOf(text);
  }

  /** Unlike the standard's, this throws if the text does not fit. */
  encodeInto(text: string, into: Uint8Array): { read: number; written: number } {
    const bytes = utf8BytesOf(text);
    into.set(bytes);
    return { read: text.length, written: bytes.length };
  }
}

export class TextDecoder {
  private readonly keepsMark: boolean;

  constructor(_encoding?: 'utf-8', { ignoreBOM = false } = {}) {
    this.keepsMark = ignoreBOM;
  }

  decode(bytes: Uint8Array): string {
    const text = native.utf8Decode(bytes);
    return this.keepsMark || !text.startsWith('\ufeff') ? text : text.slice(1);
  }
}

/** Decodes a stream, whose chunks may end inside a character. */
export class Utf8Stream {
  private held = new Uint8Array(0);

  decode(chunk: Uint8Array): string {
    const bytes = new Uint8Array(this.held.length + chunk.length);
    bytes.set(this.held);
    bytes.set(chunk, this.held.length);
    const end = bytes.length - unfinishedBytes(bytes);
    this.held = bytes.slice(end);
    return native.utf8Decode(bytes.subarray(0, end));
  }
}

function unfinishedBytes(bytes: Uint8Array): number {
  for (let count = 1; count <= 3 && count <= bytes.length; count++) {
    const leadingOnes = Math.clz32(~bytes[bytes.length - count] << 24);
    if (leadingOnes !== 1) return leadingOnes > count ? count : 0;
  }
  return 0;
}
