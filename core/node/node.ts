/** One Weft node: a kernel, with the network registered on it. */
import { Kernel } from '../kernel/kernel.ts';
import type { Plugin } from '../kernel/manifest.ts';
import { registerCapabilities } from '../net/capabilities/register.ts';
import { serveDiagnostics } from '../net/commands/diagnostics.ts';
import { servePeers } from '../net/commands/peers.ts';
import { serveStatus } from '../net/commands/status.ts';
import { identityOf, type NodeId } from '../net/identity/identity.ts';
import { NetworkStack } from '../net/stack/stack.ts';
import type { Platform } from '../platform/platform.ts';
import { PROTOCOL, type VersionRange } from '../util/version.ts';
import type { Config } from './config.ts';

export interface NodeOptions {
  readonly platform: Platform;
  /** The private key. */
  readonly secret: Uint8Array;
  /** The plugins in the bundle. The config says which of them run. */
  readonly plugins: readonly Plugin[];
  readonly protocol?: VersionRange;
}

export class WeftNode extends NetworkStack {
  readonly id: NodeId;
  private plugins: readonly Plugin[];

  constructor({ platform, secret, plugins, protocol = PROTOCOL }: NodeOptions) {
    const identity = identityOf(platform.crypto, secret);
    const kernel = new Kernel(platform, {
      id: identity.id,
      now: () => platform.now(),
      random: () => platform.random(),
    });
    super(kernel, platform, identity, protocol);
    this.id = identity.id;
    this.plugins = plugins;
    registerCapabilities(this);
    serveStatus(this);
    servePeers(this);
    serveDiagnostics(this);
  }

  /** Starts the node, or changes what differs. Returns the names of the plugins that changed. */
  async apply(config: Config, plugins = this.plugins): Promise<string[]> {
    this.plugins = plugins;
    const { log, keyPolicy } = this.runtime;
    log.level = config.node.log_level;
    keyPolicy.allowAes = config.node.cipher === 'auto';
    keyPolicy.allowHeaderOnly = config.node.hop_encryption === 'headers';
    keyPolicy.renewAfterMs = config.node.rekey_interval * 1000;
    this.runtime.memory.start();
    this.links.configure({ ...config, rateLimit: config.node.rate_limit });
    const changed = await this.kernel.apply(config.plugins, plugins);
    this.mesh.revalidateFlows();
    this.runtime.platform.system.settle();
    return changed;
  }

  /** Tells the neighbours, so that they route round this node at once. */
  async stop(): Promise<void> {
    for (const { link } of this.links.peers.values()) {
      if (link.isUp) link.hangUp('this node is stopping');
    }
    // A socket may send only on the next turn of the event loop.
    await this.runtime.scope.sleep(1);
    this.halt();
    this.runtime.platform.system.settle();
  }

  /** Stops at once, without telling the neighbours. */
  halt(): void {
    this.kernel.stop();
  }
}
