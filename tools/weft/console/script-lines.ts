/** The lines of a script on standard input, each as soon as it is whole. */
import { UsageError, decodeKeepingStrayBytes, formatBytes } from '../../../core/index.ts';

/** Limits one line, or a whole script in UTF-16, which is decoded in one piece. */
const MAX_PENDING_BYTES = 1 << 20;

export async function* scriptLines(input: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let pending = Buffer.alloc(0);
  for await (const chunk of input) {
    pending = Buffer.concat([pending, chunk]);
    // In UTF-16 a line feed's byte may be half of any character, so that is decoded as a whole.
    const end = mayBeUtf16(pending) ? 0 : pending.lastIndexOf('\n') + 1;
    yield* linesOf(pending.subarray(0, end));
    pending = pending.subarray(end);
    if (pending.length > MAX_PENDING_BYTES) {
      throw new UsageError(`a line is longer than ${formatBytes(MAX_PENDING_BYTES)}`);
    }
  }
  yield* linesOf(pending);
}

function mayBeUtf16(bytes: Buffer): boolean {
  return bytes.subarray(0, 2).some((byte) => byte === 0 || byte === 0xff);
}

function linesOf(bytes: Buffer): string[] {
  return decodeKeepingStrayBytes(bytes).text.split(/\r\n?|\n/);
}
