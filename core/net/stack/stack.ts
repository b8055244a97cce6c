/** The network's layers, put together on a kernel. */
import type { Kernel } from '../../kernel/kernel.ts';
import type { Platform } from '../../platform/platform.ts';
import type { VersionRange } from '../../util/version.ts';
import type { Identity } from '../identity/identity.ts';
import { Names } from '../identity/names.ts';
import { Links } from '../link/links.ts';
import { MemoryWatch } from '../memory.ts';
import { Mesh } from '../mesh/mesh.ts';
import { startMessages, type Messages } from '../messages/messages.ts';
import type { Runtime } from '../runtime.ts';
import { Twins } from '../identity/twins.ts';

export class NetworkStack {
  readonly runtime: Runtime;
  readonly links: Links;
  readonly mesh: Mesh;
  readonly messages: Messages;
  readonly names = new Names();

  constructor(
    readonly kernel: Kernel,
    platform: Platform,
    identity: Identity,
    protocol: VersionRange,
  ) {
    const { scope, log, counters } = kernel;
    const keyPolicy = { allowAes: true, allowHeaderOnly: true, renewAfterMs: Infinity };
    const twins = new Twins(platform, log.logger('key'));
    const memory = new MemoryWatch(platform, kernel);
    this.runtime = { platform, identity, protocol, scope, log, counters, twins, memory, keyPolicy };
    platform.forwarder?.onCount((name, amount) => counters.get(name).add(amount));
    this.links = new Links(this.runtime);
    this.mesh = new Mesh(this.runtime, this.links);
    this.messages = startMessages(this.runtime, this.mesh);
  }
}
