import { native } from '../runtime/native.ts';
import { Buffer, type Encoding } from './buffer.ts';

export function randomBytes(length: number): Buffer {
  const bytes = Buffer.alloc(length);
  native.randomFill(bytes);
  return bytes;
}

/** Draws again where the remainder would favour low numbers. */
export function randomInt(limit: number): number {
  for (;;) {
    const [drawn] = new Uint32Array(randomBytes(4).buffer);
    if (drawn < 2 ** 32 - (2 ** 32 % limit)) return drawn % limit;
  }
}

class Hash {
  private readonly parts: Uint8Array[] = [];

  constructor(private readonly algorithm: 'sha256' | 'sha512') {}

  update(data: string | Uint8Array): this {
    this.parts.push(Buffer.from(data));
    return this;
  }

  digest(encoding?: Encoding): Buffer | string {
    const digest = Buffer.from(native[this.algorithm](Buffer.concat(this.parts)));
    return encoding ? digest.toString(encoding) : digest;
  }
}

export function createHash(algorithm: 'sha256' | 'sha512'): Hash {
  return new Hash(algorithm);
}
