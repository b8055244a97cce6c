/**
 * What the command needs of the engine that runs it. It imports that as "#engine", which
 * package.json maps to one of the files beside this.
 */
import type { Network, Platform, Scope } from '../../../core/index.ts';
import type { Addon } from '../../../targets/linux/addon.ts';
import type { NativeForwarder } from '../../../targets/linux/devices/forwarder.ts';

export interface Flaw {
  readonly problem: string;
  readonly remedy: string;
}

export interface Engine {
  readonly name: 'Node' | 'QuickJS';
  /** Such as "v20.20.2". */
  readonly version: string;
  /** Whether a node can run without the addon. */
  readonly isAddonOptional: boolean;
  /** Why each of these plugins cannot run, by name. */
  readonly missingPlugins: Readonly<Partial<Record<string, string>>>;
  /** Set if this installation of the engine cannot run a node. */
  findFlaw(): Flaw | undefined;
  /** The command line that starts another `weft` process. */
  command(): string[];
  /** Whether Weft's sources are installed too, as `weft firmware build` needs. */
  hasSources(): boolean;
  loadAddon(): Addon;
  platform(addon: Addon | undefined, stateFolder: string, forwarder?: NativeForwarder): Platform;
  keepMemorySmall(scope: Scope, addon: Addon | undefined): void;
  /** Runs before root is given up. It may start the process afresh. */
  prepareToDropPrivileges(): void;
  /** For trying a port without a node. */
  readonly openUdp: Network['openUdp'];
  /** Gives a function that throws unless the PEM texts are a certificate and its key. */
  loadPairCheck(): Promise<(pair: { cert?: Buffer; key?: Buffer }) => unknown>;
}
