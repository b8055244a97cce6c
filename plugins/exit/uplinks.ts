/** The uplinks of the families that the policy offers. */
import {
  familiesIn,
  type Packet,
  type PluginProblem,
  type Scope,
  type TunDevice,
} from '../../core/index.ts';
import { parsePolicyRule } from '../common/ip/policy.ts';
import { familyOf, sourceOf } from '../common/ip/header.ts';
import type { ExitPolicy, Outage } from '../common/ip/exit-protocol.ts';
import { Responders } from '../common/ip/uplink-monitor.ts';
import type { Context, UplinkView } from './manifest.ts';
import { Uplink } from './uplink.ts';

const PROBE_EVERY_MS = 1000;
const POLL_MS = 100;

export class Uplinks {
  private readonly responders = new Responders();
  private readonly all: readonly Uplink[];

  constructor(
    private readonly context: Context,
    private readonly policy: ExitPolicy,
  ) {
    const explicit = context.options.policy
      .map(parsePolicyRule)
      .flatMap((rules) => (rules.length === 1 ? rules[0].network.family : []));
    this.all = familiesIn(policy.publicRules.map(({ network }) => network)).map(
      (family) => new Uplink(context, family, policy, this.responders, explicit.includes(family)),
    );
  }

  startProbing(device: TunDevice): void {
    const { options, scope } = this.context;
    if (options.probe.length === 0) return;
    scope.every(PROBE_EVERY_MS, () => device.write(this.all.flatMap((one) => one.dueProbes())));
  }

  /** Returns whether to tell the sender that there is no route. */
  noteOutbound(packet: Packet, destination: Uint8Array): boolean {
    if (!this.responders.isRequest(packet)) return false;
    return this.uplinkOf(packet)?.noteRequest(destination) ?? false;
  }

  noteInbound(packet: Packet): void {
    const source = sourceOf(packet);
    if (!this.policy.isPublic(source) || !this.responders.noteAnswer(packet)) return;
    this.uplinkOf(packet)?.noteAnswer(source);
  }

  get outages(): Outage[] {
    return this.expected.flatMap(({ outage }) => outage ?? []);
  }

  get problems(): PluginProblem[] {
    return this.expected.flatMap(({ problem }) => problem ?? []);
  }

  async views(scope: Scope): Promise<UplinkView[]> {
    while (this.all.some(({ isProbing }) => isProbing)) await scope.sleep(POLL_MS);
    const { expected } = this;
    return this.all.map((uplink) => {
      if (expected.includes(uplink)) return uplink.view;
      const { family } = uplink;
      return { family, state: 'absent', detail: `this machine has no IPv${family} uplink` };
    });
  }

  /** The uplinks that ought to work. A machine may lack one family, but not both. */
  private get expected(): readonly Uplink[] {
    const present = this.all.filter(({ isAbsent }) => !isAbsent);
    return present.length > 0 ? present : this.all;
  }

  private uplinkOf(packet: Packet): Uplink | undefined {
    const family = familyOf(packet);
    return this.all.find((uplink) => uplink.family === family);
  }
}
