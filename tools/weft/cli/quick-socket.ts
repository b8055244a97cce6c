/** Finds the control socket without the UCI parser, which would double the size of main.ts. */
import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { MAX_UCI_BYTES } from '../../../core/index.ts';
import { readLimited } from '../../../targets/linux/files/files.ts';
import { DEFAULT_SOCKET } from '../daemon/control-protocol.ts';
import { DEFAULT_CONFIG } from '../files/config-reader.ts';

/** One whole statement with no escapes, as `uci commit` and Weft write it. */
const STATEMENT = /^[ \t]*(config|option|list|package)([ \t]+([\w./:-]+|'[^']*'))+[ \t]*$/;
const NODE_HEADER = /^\s*config\s+node(\s+('?)node\2)?\s*$/;
const SOCKET_OPTION = /^\s*option\s+control_socket\s+('?)([\w./-]{1,200})\1\s*$/;

/** Agrees with `ConfigReader.controlSocket`, or is undefined where only that can tell. */
export function quickControlSocket(configPath: string): string | undefined {
  let text: string;
  try {
    // A pipe could not be read a second time.
    if (!statSync(configPath).isFile()) return undefined;
    text = Buffer.from(readLimited(configPath, MAX_UCI_BYTES)).toString('latin1');
  } catch {
    return undefined;
  }
  const lines = text.split('\n').filter((line) => !/^[ \t]*(#.*)?$/.test(line));
  if (!lines.every((line) => STATEMENT.test(line))) return undefined;
  const [line, ...others] = lines.filter((one) => one.includes('control_socket'));
  if (!line) return configPath === DEFAULT_CONFIG ? DEFAULT_SOCKET : undefined;

  const headers = lines.slice(0, lines.indexOf(line)).filter((one) => /^\s*config/.test(one));
  // An earlier node section, or one of the same name, would count instead.
  const isInNode = NODE_HEADER.test(headers.pop() ?? '') && !headers.join().includes('node');
  const value = isInNode && others.length === 0 && SOCKET_OPTION.exec(line)?.[2];
  return value ? resolve(dirname(configPath), value) : undefined;
}
