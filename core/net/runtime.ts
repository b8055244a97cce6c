import type { Identity } from './identity/identity.ts';
import type { MemoryWatch } from './memory.ts';
import type { Platform } from '../platform/platform.ts';
import type { Twins } from './identity/twins.ts';
import type { VersionRange } from '../util/version.ts';
import type { Counters } from '../kernel/counters.ts';
import type { Log } from '../kernel/log.ts';
import type { Scope } from '../kernel/scope.ts';

/** What every part of one node's core shares. */
export interface Runtime {
  readonly platform: Platform;
  readonly identity: Identity;
  readonly protocol: VersionRange;
  /** Lasts as long as the node. An error in it is a bug: logged, counted and survived. */
  readonly scope: Scope;
  readonly log: Log;
  readonly counters: Counters;
  readonly twins: Twins;
  readonly memory: MemoryWatch;
  /** Updated whenever the config is applied. */
  readonly keyPolicy: { allowAes: boolean; allowHeaderOnly: boolean; renewAfterMs: number };
}
