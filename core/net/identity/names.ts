/** Turns what a user calls a node into its address. One plugin may add names. */
import { UsageError } from '../../util/errors.ts';
import { formatAddress, isMeshAddress, parseAddress } from './address.ts';
import type { Scope } from '../../kernel/scope.ts';

export interface Directory {
  /** Whether this directory is responsible for the name. */
  owns(name: string): boolean;
  /** Gives the name's mesh address, or rejects with an Error that names the cause. */
  lookUp(name: string): Promise<string>;
}

export class Names {
  private directory?: Directory;

  setDirectory(scope: Scope, directory: Directory): void {
    if (this.directory) throw new Error('another plugin already resolves names');
    this.directory = directory;
    scope.defer(() => (this.directory = undefined));
  }

  isNode(text: string): boolean {
    return isMeshAddress(text) || (this.directory?.owns(text) ?? false);
  }

  async resolve(text: string): Promise<string> {
    if (isMeshAddress(text)) return formatAddress(parseAddress(text));
    if (this.directory) return this.directory.lookUp(text);
    throw new UsageError(`"${text}" is not a mesh address, and names need plugin "dns"`);
  }
}
