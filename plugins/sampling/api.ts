/** The service "sampling". */
import type { Contact } from '../../core/index.ts';

export interface SampledGroup {
  /** Up to `count` different members, drawn at random, that have just answered. */
  sample(count: number): Promise<Contact[]>;
  /** Like `sample`, but immediate and with no messages, so some members may be dead. */
  peek(count: number): Contact[];
}

export interface Sampling {
  /** The whole network, or the group of that name, which the node joins while the caller runs. */
  group(name?: string): SampledGroup;
}

declare module '../../core/index.ts' {
  interface Services {
    sampling: Sampling;
  }
}
