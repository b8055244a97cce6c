import { dirname, resolve } from 'node:path';
import {
  ConfigError,
  MAX_UCI_BYTES,
  UciError,
  UsageError,
  decodeKeepingStrayBytes,
  nodeConfigOf,
  parseUci,
  readUci,
  type NodeConfig,
  type UciFile,
} from '../../../core/index.ts';
import { causeOf, codeOf, readLimited } from '../../../targets/linux/files/files.ts';

export const DEFAULT_CONFIG = '/etc/config/weft';

/** Reads a UCI file and its node section, without knowing the plugins. */
export class ConfigReader {
  constructor(readonly path: string) {}

  read(): Uint8Array {
    try {
      return readLimited(this.path, MAX_UCI_BYTES);
    } catch (error) {
      const remedy =
        codeOf(error) === 'ENOENT' ? '. `weft init` makes it; --config names another.' : '';
      throw new UsageError(`cannot read ${this.path}: ${causeOf(error)}${remedy}`);
    }
  }

  parse(bytes = this.read()): UciFile {
    try {
      return readUci(bytes);
    } catch (error) {
      throw error instanceof UciError ? new ConfigError(this.path, [error]) : error;
    }
  }

  /** The node section, whatever is wrong with the other sections. */
  node(bytes = this.read()): NodeConfig {
    return this.withFullPaths(nodeConfigOf(this.parse(bytes)));
  }

  /** Works even if the file is not valid UCI, when its owner most needs `status` and `log`. */
  controlSocket(): string {
    try {
      return this.node().control_socket;
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      const text = this.salvageText();
      const lines = text.match(/^\s*option\s+['"]?control_socket\b.*$/gm);
      // A guess might reach another node's daemon.
      if (!lines && this.path !== DEFAULT_CONFIG) throw error;
      try {
        const salvaged = parseUci(['config node', ...(lines ?? [])].join('\n'));
        return this.withFullPaths(nodeConfigOf(salvaged)).control_socket;
      } catch {
        throw error;
      }
    }
  }

  private salvageText(): string {
    try {
      return decodeKeepingStrayBytes(this.read()).text;
    } catch {
      return '';
    }
  }

  protected withFullPaths(node: NodeConfig): NodeConfig {
    const folder = dirname(this.path);
    return {
      ...node,
      key_file: resolve(folder, node.key_file),
      state_dir: resolve(folder, node.state_dir),
      control_socket: resolve(folder, node.control_socket),
    };
  }
}
