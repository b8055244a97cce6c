/** Reads files that people edit. The errors leave it to the caller to name the file. */
import {
  UsageError,
  decodeKeepingStrayBytes,
  decodeText,
  encodeUtf8,
  formatBytes,
  messageOf,
} from '../../../core/index.ts';
import { causeOf, readLimited } from './files.ts';

const MAX_PEM_BYTES = 1 << 20;

export function readTextFile(path: string, maxBytes: number): string {
  return decodeText(readBytes(path, maxBytes));
}

/** Gives UTF-8 with LF line ends. Text between the blocks may be in any code page (RFC 7468). */
export function readPemFile(path: string): Buffer {
  const { text } = decodeKeepingStrayBytes(readBytes(path, MAX_PEM_BYTES));
  return Buffer.from(encodeUtf8(text.replace(/\r\n?/g, '\n')));
}

export function parseJson(text: string): unknown {
  if (text.trim() === '') throw new UsageError('it is empty');
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new UsageError(`it is not JSON: ${withLine(messageOf(error), text)}`);
  }
}

function readBytes(path: string, maxBytes: number): Uint8Array {
  let bytes: Uint8Array;
  try {
    bytes = readLimited(path, maxBytes);
  } catch (error) {
    throw new UsageError(causeOf(error), { cause: error });
  }
  if (bytes.length > maxBytes) throw new UsageError(`it is larger than ${formatBytes(maxBytes)}`);
  return bytes;
}

/** The parser names the place by an offset or by quoting it. An editor wants line and column. */
function withLine(message: string, text: string): string {
  const match = /^(.*?)(?: in JSON)? at position (\d+)/s.exec(message);
  if (!match) return message.replace(/ is not valid JSON$/, '').replace(/\s+/g, ' ');
  const before = text.slice(0, Number(match[2]));
  const line = before.split('\n').length;
  const column = before.length - before.lastIndexOf('\n');
  return `line ${line}, column ${column}: ${match[1]}`;
}
