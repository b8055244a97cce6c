import { native } from '../runtime/native.ts';
import { utf8BytesOf } from './text.ts';

export type Encoding = 'utf8' | 'latin1' | 'ascii' | 'hex' | 'base64' | 'base64url';

/** QuickJS has these already, and TypeScript's ES2023 does not. */
interface Codecs {
  toHex(): string;
  toBase64(options: object): string;
}
const Bytes = Uint8Array as typeof Uint8Array &
  Record<'fromHex' | 'fromBase64', (text: string) => Uint8Array<ArrayBuffer>>;

/** As a constructor alone, so that Buffer's `from` need not match Uint8Array's. */
const Base: new (buffer: ArrayBufferLike, offset?: number, length?: number) => Uint8Array =
  Uint8Array;

const CHARACTERS_PER_CALL = 4096;

export class Buffer extends Base {
  static alloc(length: number): Buffer {
    return new Buffer(new ArrayBuffer(length));
  }

  static allocUnsafe(length: number): Buffer {
    return Buffer.alloc(length);
  }

  /** Shares an ArrayBuffer, and copies anything else. */
  static from(source: string | Uint8Array | ArrayBuffer, encoding?: Encoding): Buffer {
    if (source instanceof ArrayBuffer) return new Buffer(source);
    const bytes = typeof source === 'string' ? encode(source, encoding) : new Uint8Array(source);
    return new Buffer(bytes.buffer, 0, bytes.length);
  }

  static concat(parts: readonly Uint8Array[]): Buffer {
    const whole = Buffer.alloc(parts.reduce((sum, { length }) => sum + length, 0));
    let offset = 0;
    for (const part of parts) {
      whole.set(part, offset);
      offset += part.length;
    }
    return whole;
  }

  static byteLength(text: string): number {
    return utf8BytesOf(text).length;
  }

  override toString(encoding: Encoding = 'utf8', start?: number, end?: number): string {
    const bytes = this.subarray(start, end) as Uint8Array & Codecs;
    if (encoding === 'utf8') return native.utf8Decode(bytes);
    if (encoding === 'hex') return bytes.toHex();
    if (encoding === 'latin1' || encoding === 'ascii') return decodeLatin1(bytes);
    return bytes.toBase64({ alphabet: encoding, omitPadding: encoding === 'base64url' });
  }

  write(text: string, offset: number, maxLength: number, encoding?: Encoding): void {
    this.set(encode(text, encoding).subarray(0, maxLength), offset);
  }

  equals(other: Uint8Array): boolean {
    return this.length === other.length && this.every((byte, i) => byte === other[i]);
  }

  override indexOf(wanted: number | string, from?: number): number {
    return super.indexOf(byteOf(wanted), from);
  }

  override lastIndexOf(wanted: number | string): number {
    return super.lastIndexOf(byteOf(wanted));
  }

  override includes(wanted: number | string): boolean {
    return this.indexOf(wanted) >= 0;
  }
}

export function isUtf8(bytes: Uint8Array): boolean {
  return Buffer.from(native.utf8Decode(bytes)).equals(bytes);
}

function byteOf(wanted: number | string): number {
  if (typeof wanted === 'number') return wanted;
  if (wanted.length === 1 && wanted < '\x80') return wanted.charCodeAt(0);
  throw new RangeError('a Buffer can be searched for one byte only');
}

function decodeLatin1(bytes: Uint8Array): string {
  const pieces: string[] = [];
  for (let at = 0; at < bytes.length; at += CHARACTERS_PER_CALL) {
    const codes = bytes.subarray(at, at + CHARACTERS_PER_CALL) as unknown as number[];
    pieces.push(String.fromCharCode.apply(null, codes));
  }
  return pieces.join('');
}

/** As lenient as Node: hex ends at its first fault, and base64 skips what is not of it. */
function encode(text: string, encoding: Encoding = 'utf8'): Uint8Array<ArrayBuffer> {
  if (encoding === 'utf8') return utf8BytesOf(text);
  if (encoding === 'hex') {
    const end = text.search(/[^\da-f]|$/i);
    return Bytes.fromHex(text.slice(0, end - (end % 2)));
  }
  if (encoding === 'latin1' || encoding === 'ascii') {
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return bytes;
  }
  const [unpadded] = text.split('=', 1);
  const digits = unpadded
    .replaceAll('-', '+')
    .replaceAll('_', '/')
    .replace(/[^\w+/]/g, '');
  return Bytes.fromBase64(digits.length % 4 === 1 ? digits.slice(0, -1) : digits);
}
