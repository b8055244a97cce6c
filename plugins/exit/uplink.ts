/** Whether this exit reaches the Internet in one family: by its routes, its traffic and its probes. */
import {
  Prefix,
  concat,
  formatIp,
  parseIp,
  uintBytes,
  type Family,
  type Packet,
  type PluginProblem,
} from '../../core/index.ts';
import { ECHO, icmpPacket } from '../common/ip/icmp.ts';
import { UplinkMonitor, type Responders } from '../common/ip/uplink-monitor.ts';
import {
  clientAddress,
  describeOutage,
  sampleAddress,
  type ExitPolicy,
  type Outage,
} from '../common/ip/exit-protocol.ts';
import type { Context, UplinkView } from './manifest.ts';

/** Probes go out while no answer of any kind is this recent. */
const PROBE_AFTER_MS = 1500;
const MAX_LOST_PROBES = 3;
const ROUTE_CACHE_MS = 1000;
/** For this long after a reply, `weft exit uplink` shows the uplink as up. */
const RECENT_ANSWER_MS = 300_000;
/** A host that does not reply for this long, while no other does, is reported unreachable. */
const UNREACHABLE_AFTER_MS = 1500;
const MAX_SAMPLES = 4;

export class Uplink {
  private readonly monitor: UplinkMonitor;
  private readonly probes: readonly Uint8Array[];
  private readonly samples: readonly Uint8Array[];
  private readonly lastResponder: Uint8Array;
  private route?: { cause?: 'route' | 'carrier'; readAt: number };
  private lostProbes = 0;
  private hasHadRoute = false;

  constructor(
    private readonly context: Context,
    readonly family: Family,
    private readonly policy: ExitPolicy,
    responders: Responders,
    /** The policy asks for this family by name, and not by a rule like ":!25". */
    private readonly isExplicit: boolean,
  ) {
    this.monitor = new UplinkMonitor(context, responders);
    this.probes = context.options.probe
      .map(parseIp)
      .filter((address) => new Prefix(address).family === family);
    this.samples = policy.publicRules
      .filter(({ network }) => network.family === family)
      .slice(0, MAX_SAMPLES)
      .map(({ network }) => sampleAddress(network));
    this.lastResponder = this.samples[0].slice();
    this.routeFault();
  }

  /** Returns whether to tell the sender that there is no route, so that it tries another exit. */
  noteRequest(destination: Uint8Array): boolean {
    const unansweredMs = this.monitor.noteRequest(destination);
    return unansweredMs >= UNREACHABLE_AFTER_MS && (this.monitor.isSilent || this.hasLostProbes);
  }

  noteAnswer(source: Uint8Array): void {
    this.monitor.noteAnswer();
    this.lastResponder.set(source);
    this.lostProbes = 0;
  }

  /** Call it once a second. The probes pass through the kernel as a client's packets do. */
  dueProbes(): Packet[] {
    if (this.probes.length === 0 || this.sinceAnswerMs < PROBE_AFTER_MS) return [];
    this.lostProbes++;
    const source = clientAddress(this.context.id.addressBytes, this.family);
    const header = [ECHO[this.family].request, 0, 0, 0, 0, 1];
    const sequence = uintBytes(this.lostProbes & 0xffff, 2);
    return this.probes.map((host) => icmpPacket(source, host, concat(header, sequence)));
  }

  /** Its first probes are still on their way. */
  get isProbing(): boolean {
    return this.probes.length > 0 && !this.hasLostProbes && this.sinceAnswerMs === Infinity;
  }

  /** Counts only faults that no client can cause, since all clients act on an outage. */
  get outage(): Outage | undefined {
    const cause = this.routeFault() ?? (this.hasLostProbes ? 'probe' : undefined);
    return cause && { family: this.family, cause };
  }

  /** Many servers have one family only, which is no fault. */
  get isAbsent(): boolean {
    if (this.isExplicit || this.hasHadRoute || this.probes.length > 0) return false;
    const subnets = this.context.use('system').subnets();
    const hasPublicAddress = subnets.some(
      ({ address, network }) => network.family === this.family && this.policy.isPublic(address),
    );
    return this.routeFault() === 'route' && !hasPublicAddress;
  }

  get problem(): PluginProblem | undefined {
    const { outage, family } = this;
    if (outage) {
      const remedy = {
        route: `give this machine an IPv${family} default route, or take IPv${family} out of "policy"`,
        carrier: "check the uplink's cable, modem or radio",
        probe: 'check the uplink and the hosts in "probe"; `weft doctor` checks the firewall',
      };
      return { detail: describeOutage(outage), remedy: remedy[outage.cause] };
    }
    if (!this.monitor.isSilent) return undefined;
    return {
      detail: `its IPv${family} uplink seems dead: no host answers what clients send`,
      remedy: 'check the uplink; `weft doctor` checks the firewall',
    };
  }

  get view(): UplinkView {
    const { family, problem, sinceAnswerMs } = this;
    if (problem) return { family, state: 'down', detail: problem.detail };
    if (sinceAnswerMs < RECENT_ANSWER_MS) {
      const seconds = Math.round(sinceAnswerMs / 1000);
      return { family, state: 'up', detail: `a host answered by IPv${family} ${seconds} s ago` };
    }
    return { family, state: 'unknown', detail: `no recent traffic has tested IPv${family}` };
  }

  private get sinceAnswerMs(): number {
    return this.context.now() - this.monitor.answeredAt;
  }

  /** `lostProbes` includes the latest probe, whose reply may still come. */
  private get hasLostProbes(): boolean {
    return this.lostProbes > MAX_LOST_PROBES;
  }

  private routeFault(): 'route' | 'carrier' | undefined {
    // Clients' packets may follow other routing rules than this machine's own.
    if (this.sinceAnswerMs < ROUTE_CACHE_MS) return undefined;
    const now = this.context.now();
    if (!this.route || now - this.route.readAt >= ROUTE_CACHE_MS) {
      this.route = { cause: this.lookUpRoute(), readAt: now };
      this.hasHadRoute ||= this.route.cause !== 'route';
    }
    return this.route.cause;
  }

  private lookUpRoute(): 'route' | 'carrier' | undefined {
    const system = this.context.use('system');
    const withCarrier = system.subnets().map(({ device }) => device);
    // A platform that lists not even its loopback tells nothing of routes either.
    if (withCarrier.length === 0) return undefined;
    let cause: 'route' | 'carrier' = 'route';
    const hosts = [this.lastResponder, ...this.probes, ...this.samples].map(formatIp);
    for (const host of new Set(hosts)) {
      const device = system.deviceFor(host);
      if (device === undefined) continue;
      if (withCarrier.includes(device)) return undefined;
      cause = 'carrier';
    }
    return cause;
  }
}
