/**
 * The decisions about one TUN device's packets that the forwarder repeats. A plugin adds a flow as
 * it handles a packet the slow way, and is asked again for as long as the flow lasts.
 */
import { Timer, type Scope } from '../../kernel/scope.ts';
import type { FlowTable, ForwardedPeer } from '../../platform/forwarder.ts';
import { Packet } from '../../platform/packet.ts';
import type { Clock } from '../../util/clock.ts';
import type { Remote } from '../link/link.ts';

/** Further flows are carried all the same, but by the engine. */
const MAX_FLOWS = { device: 2048, peer: 1024 };
const IDLE_MS = 10_000;
const REVALIDATE_MS = 1000;
/** The longest IP header, and a TCP header. */
const SAMPLE_BYTES = 80;

/** Each call is given the headers of the flow's first packet. */
export interface FlowRule {
  /** Asked after each report, every second, and on `revalidate`. It must change nothing. */
  isAllowed(sample: Packet): boolean;
  /** Reports, within 100 ms, what the forwarder has carried. False ends the flow. */
  onForwarded?(sample: Packet, packets: number, bytes: number): boolean | void;
}

interface Flow {
  readonly sample: Packet;
  readonly rule: FlowRule;
  readonly peer: ForwardedPeer;
  /** The node that an outbound flow is sent to. */
  readonly destination?: string;
  readonly entry: { close(): void };
  usedAt: number;
}

export class FlowCache {
  private readonly flows = new Set<Flow>();
  private readonly flowsOfPeer = new Map<ForwardedPeer, number>();
  private readonly timer: Timer;
  /** Asking for a route counts as using it, so an idle flow asks only after a change. */
  private mayBeRerouted = false;

  constructor(
    private readonly scope: Scope,
    private readonly clock: Clock,
    private readonly table: FlowTable,
    /** The link or session by which the forwarder can reach an address now. */
    private readonly peerFor: (address: string) => ForwardedPeer | undefined,
  ) {
    this.timer = new Timer(scope, () => this.revalidate());
    scope.defer(() => this.flows.forEach((flow) => this.remove(flow)));
  }

  /** Call it before the packet is sent, which changes it. */
  addOutbound(packet: Packet, destination: string, rule: FlowRule): void {
    const peer = this.peerFor(destination);
    if (peer) this.add(packet, peer, rule, destination);
  }

  addInbound(packet: Packet, from: Remote, rule: FlowRule): void {
    if (from.forwarded) this.add(packet, from.forwarded, rule);
  }

  /** Call it when a decision may have changed. It ends the flows that no longer hold. */
  revalidate(): void {
    const now = this.clock.now();
    const { mayBeRerouted } = this;
    this.mayBeRerouted = false;
    for (const flow of this.flows) {
      const isWanted = now - flow.usedAt <= IDLE_MS && flow.rule.isAllowed(flow.sample);
      if (!isWanted || (mayBeRerouted && !this.followRoute(flow))) this.remove(flow);
    }
    if (this.flows.size > 0) this.timer.set(REVALIDATE_MS);
  }

  /** For callers that must not be called back, or that call often. It looks at the routes too. */
  revalidateSoon(): void {
    this.mayBeRerouted = this.flows.size > 0;
    if (this.flows.size > 0) this.timer.set(0);
  }

  private add(packet: Packet, peer: ForwardedPeer, rule: FlowRule, destination?: string): void {
    const held = this.flowsOfPeer.get(peer) ?? 0;
    if (this.flows.size >= MAX_FLOWS.device || held >= MAX_FLOWS.peer) return;
    const direction = destination === undefined ? 'inbound' : 'outbound';
    const onReport = (packets: number, bytes: number): void => this.onReport(flow, packets, bytes);
    const entry = this.table.add(direction, packet, peer, this.scope.guard(onReport));
    if (!entry) return;
    const headers = new Uint8Array(packet.view().subarray(0, SAMPLE_BYTES));
    const sample = new Packet(headers, 0, headers.length);
    const flow: Flow = { sample, rule, peer, destination, entry, usedAt: this.clock.now() };
    this.flows.add(flow);
    this.flowsOfPeer.set(peer, held + 1);
    this.timer.setIfIdle(REVALIDATE_MS);
  }

  private onReport(flow: Flow, packets: number, bytes: number): void {
    if (packets === 0) return;
    flow.usedAt = this.clock.now();
    const isWanted = flow.rule.onForwarded?.(flow.sample, packets, bytes) !== false;
    if (!this.flows.has(flow)) return;
    if (!isWanted || !flow.rule.isAllowed(flow.sample) || !this.followRoute(flow)) {
      this.remove(flow);
    }
  }

  /** False if the destination is now reached by another link or session. */
  private followRoute({ peer, destination }: Flow): boolean {
    return destination === undefined || this.peerFor(destination) === peer;
  }

  private remove(flow: Flow): void {
    this.flows.delete(flow);
    flow.entry.close();
    const held = this.flowsOfPeer.get(flow.peer)! - 1;
    if (held > 0) this.flowsOfPeer.set(flow.peer, held);
    else this.flowsOfPeer.delete(flow.peer);
  }
}
