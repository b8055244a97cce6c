export const NO_BYTES: Uint8Array = new Uint8Array(0);

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** Bytes that are not UTF-8 become U+FFFD. */
export function fromUtf8(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

const SLAB_BYTES = 16_384;
let slab = new ArrayBuffer(0);
let slabUsed = 0;

/**
 * Zeroed bytes for brief use, cut from a slab: a buffer of its own costs many times more to make
 * and to collect. Keeping them would keep the whole slab.
 */
export function slabBytes(length: number): Uint8Array {
  if (slabUsed + length > slab.byteLength) {
    slab = new ArrayBuffer(Math.max(SLAB_BYTES, length));
    slabUsed = 0;
  }
  slabUsed += length;
  return new Uint8Array(slab, slabUsed - length, length);
}

type Parts = readonly ArrayLike<number>[];

export function lengthOf(parts: Parts): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

export function writeParts(target: Uint8Array, start: number, parts: Parts): Uint8Array {
  let offset = start;
  for (const part of parts) {
    target.set(part, offset);
    offset += part.length;
  }
  return target;
}

export function concat(...parts: Parts): Uint8Array {
  return writeParts(new Uint8Array(lengthOf(parts)), 0, parts);
}

/** As `concat`, into `slabBytes`. */
export function concatOnSlab(...parts: Parts): Uint8Array {
  return writeParts(slabBytes(lengthOf(parts)), 0, parts);
}

/** Looks at every byte whatever it finds, so it may compare secrets. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  let difference = 0;
  for (let i = 0; i < a.length; i++) difference |= a[i] ^ b[i];
  return difference === 0;
}

export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

/** `hex` must be an even number of hexadecimal digits. */
export function fromHex(hex: string): Uint8Array {
  return Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

/** Packs a few bytes into a compact string, for use as a Map's key. */
export function mapKey(bytes: Uint8Array): string {
  return String.fromCharCode.apply(null, bytes as unknown as number[]);
}

/** Writes out the bytes that a `mapKey` stands for. */
export function writeMapKey(target: Uint8Array, start: number, key: string): void {
  for (let i = 0; i < key.length; i++) target[start + i] = key.charCodeAt(i);
}

/** Reads a big-endian unsigned number of up to 6 bytes. */
export function readUint(bytes: Uint8Array, offset: number, length: number): number {
  let value = 0;
  for (let i = 0; i < length; i++) value = value * 256 + bytes[offset + i];
  return value;
}

export function readUint32(bytes: Uint8Array, offset: number): number {
  const high = (bytes[offset] << 24) | (bytes[offset + 1] << 16);
  return (high | (bytes[offset + 2] << 8) | bytes[offset + 3]) >>> 0;
}

export function writeUint32(bytes: Uint8Array, offset: number, value: number): void {
  bytes[offset] = value >>> 24;
  bytes[offset + 1] = value >>> 16;
  bytes[offset + 2] = value >>> 8;
  bytes[offset + 3] = value;
}

/** A big-endian unsigned number of up to 6 bytes. */
export function uintBytes(value: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let i = length - 1, rest = value; i >= 0; i--, rest = Math.floor(rest / 256)) {
    bytes[i] = rest % 256;
  }
  return bytes;
}
