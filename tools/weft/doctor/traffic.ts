/** The traffic that this node's config needs the machine's firewall to let through. */
import { FAMILIES, Prefix, parseIp, type Family } from '../../../core/index.ts';
import { hasPort, parsePorts } from '../../../plugins/common/ip/policy.ts';
import {
  CLIENT_NETWORKS,
  clientAddress,
  sampleAddress,
} from '../../../plugins/common/ip/exit-protocol.ts';
import { manifest as dns } from '../../../plugins/dns/manifest.ts';
import { manifest as exit } from '../../../plugins/exit/manifest.ts';
import { Policy } from '../../../plugins/exit/policy.ts';
import { manifest as firewall } from '../../../plugins/firewall/manifest.ts';
import { manifest as tunnel } from '../../../plugins/tunnel/manifest.ts';
import { manifest as vpn } from '../../../plugins/vpn/manifest.ts';
import { tunOf, type DoctorContext } from './finding.ts';
import { forwardingSysctl, sysctl } from './netfilter/host.ts';
import type { TestPacket } from './netfilter/model.ts';
import type { AcceptRule } from './netfilter/remedy.ts';
import { isForOtherMachines, listenersOf, settingsOf } from './settings.ts';
import { Topology, anywhere, familyOf, type Endpoint } from './topology.ts';

const HTTPS = 443;
const EPHEMERAL_PORT = 50_000;
/** Placeholder addresses: for this node when no daemon runs, and for some other member. */
const MESH = { own: 'fc00::1', other: 'fc00::2' };

/** A packet, and the rule that would let it pass. */
export interface FlowPacket {
  readonly packet: TestPacket;
  readonly acceptRule: AcceptRule;
}

export interface Traffic {
  /** Describes the traffic, for the text of a finding. */
  readonly what: string;
  /** It is enough that one of these passes. Each is a request and its reply. */
  readonly connections: readonly (readonly FlowPacket[])[];
  /** Dropping it may be intended, so that is only a warning. */
  readonly isOptional?: boolean;
}

type Details = Partial<
  Pick<TestPacket, 'protocol' | 'destinationPort' | 'mark' | 'waivedCategory'>
>;

function connection(from: Endpoint, to: Endpoint, details: Details = {}): FlowPacket[] {
  const request: TestPacket = {
    family: familyOf(to.address),
    input: from.device,
    output: to.device,
    source: from.address,
    destination: to.address,
    protocol: 'tcp',
    sourcePort: EPHEMERAL_PORT,
    destinationPort: HTTPS,
    state: 'new',
    mark: 0,
    ...details,
  };
  const reply: TestPacket = {
    ...request,
    input: to.device,
    output: from.device,
    source: to.address,
    destination: from.address,
    sourcePort: request.destinationPort,
    destinationPort: request.sourcePort,
    state: 'established',
    mark: 0,
  };
  return [request, reply].map((packet) => ({
    packet,
    acceptRule: { input: packet.input, output: packet.output, onlyReplies: packet === reply },
  }));
}

function between(
  from: readonly Endpoint[],
  to: readonly Endpoint[],
  details?: Details,
): FlowPacket[][] {
  return from.flatMap((one) => to.map((other) => connection(one, other, details)));
}

export class NeededTraffic {
  private readonly topology: Topology;
  private readonly meshAddress: Uint8Array;

  constructor(private readonly context: DoctorContext) {
    this.topology = new Topology(context.config);
    this.meshAddress = parseIp(context.daemon?.status.address ?? MESH.own);
  }

  ofListeners(): Traffic[] {
    const { topology } = this;
    return listenersOf(this.context.config)
      .filter(isForOtherMachines)
      .map(({ protocol, host, port }) => {
        const bound = parseIp(host.split('%')[0]);
        const family = familyOf(bound);
        const [address, device] = [anywhere(family), topology.deviceWith(bound)];
        const peers = device ? [{ address, device }] : topology.endpointsAt(address);
        const details = { protocol, destinationPort: port, waivedCategory: 'origin' } as const;
        const connections = peers.map((peer) => {
          const own = device ? bound : (topology.ownAddressOn(peer.device, family) ?? bound);
          const [request, reply] = connection(peer, { address: own }, details);
          return [{ ...request, acceptRule: { service: { protocol, port } } }, reply];
        });
        return { what: `${protocol.toUpperCase()} port ${port}, where peers dial in`, connections };
      });
  }

  ofDevices(): Traffic[] {
    return [this.ofMesh(), this.ofExit(), this.ofVpn(), this.ofSites(), this.ofTranslator()].flat();
  }

  private ofMesh(): Traffic[] {
    const { config } = this.context;
    const device = tunOf(config)?.device;
    if (!device) return [];
    const [own, other] = [{ address: this.meshAddress }, { address: parseIp(MESH.other), device }];
    const outgoing = {
      what: `connections to the mesh by ${device}`,
      connections: [connection(own, other)],
    };
    // Without Weft's own firewall, it is for the machine's to say who comes in.
    const settings = settingsOf(config, firewall);
    if (!settings) return [outgoing];

    const { ping, mark } = settings.options;
    const pings = {
      what: `pings from the mesh on ${device}`,
      connections: [connection(other, own, { protocol: 'icmpv6' })],
    };
    const admitted = settings.sections.rule.flatMap(({ protocol: names, port: ports }) => {
      const protocols = (['tcp', 'udp'] as const).filter(
        (one) => names.includes(one) || names.includes('any'),
      );
      const firstPorts = ports.flatMap((text) => parsePorts(text, text)).map(([first]) => first);
      if (protocols.length === 0) return [];
      return (firstPorts.length === 0 ? [undefined] : firstPorts).map((port) => ({
        what: `${port === undefined ? 'ports' : `port ${port}`} on ${device}, which a "rule" opens`,
        connections: protocols.map((protocol) =>
          connection(other, own, { protocol, destinationPort: port ?? HTTPS, mark }),
        ),
        isOptional: port === undefined,
      }));
    });
    return [outgoing, ...(ping ? [pings] : []), ...admitted];
  }

  private ofExit(): Traffic[] {
    const { topology } = this;
    const options = settingsOf(this.context.config, exit)?.options;
    if (!options) return [];
    const { device } = options;
    return new Policy(options).written.rules.map(({ network, ports }) => {
      const address = sampleAddress(Prefix.parse(CLIENT_NETWORKS[network.family]));
      const destinationPort = hasPort(ports, HTTPS) ? HTTPS : ports[0][0] || ports[0][1];
      const hosts = topology.routedEndpointsAt(topology.hostIn(network));
      const connections = (['tcp', 'udp'] as const).flatMap((protocol) =>
        between([{ device, address }], hosts, { protocol, destinationPort }),
      );
      // The exit's own table filters these packets too, so any uplink may be opened to them.
      const widened = connections.map(([request, reply]) => [
        { ...request, acceptRule: { input: device } },
        { ...reply, acceptRule: { output: device, onlyReplies: true } },
      ]);
      return { what: `the exit's clients' traffic to ${network.text}`, connections: widened };
    });
  }

  private ofVpn(): Traffic[] {
    const { topology } = this;
    const settings = settingsOf(this.context.config, vpn);
    if (!settings) return [];
    const { device, route } = settings.options;
    const sources = settings.sections.client.flatMap(({ source }) => source.map(Prefix.parse));
    return FAMILIES.flatMap((family) => {
      const network = route.map(Prefix.parse).find((one) => one.family === family);
      if (!network) return [];
      const far = { device, address: sampleAddress(network) };
      const ofClients = sources
        .filter((source) => source.family === family)
        .map((source) => ({
          what: `traffic from ${source.text} to exits`,
          connections: between(topology.endpointsAt(topology.hostIn(source)), [far]),
        }));
      const own = { address: clientAddress(this.meshAddress, family) };
      return [
        { what: "this machine's traffic to exits", connections: [connection(own, far)] },
        {
          what: "the LAN's traffic to exits",
          connections: between(this.routedLanHosts(family), [far]),
        },
        ...ofClients,
      ];
    });
  }

  private ofSites(): Traffic[] {
    const { topology } = this;
    const { config, daemon } = this.context;
    const settings = settingsOf(config, tunnel);
    if (!settings) return [];
    const { device } = settings.options;
    const details = { waivedCategory: 'service' } as const;
    return settings.sections.site.flatMap(({ offer, assign, accept }, i) => {
      const view = daemon?.sites?.at(i);
      const far = [...assign, ...(view?.routes.length ? view.routes : accept)].map(Prefix.parse);
      const hostsLike = (near: Prefix): Endpoint[] =>
        far
          .filter(({ family }) => family === near.family)
          .map((network) => ({ device, address: sampleAddress(network) }));
      const ofOffers = offer.map(Prefix.parse).flatMap((near) => {
        const hosts = topology.endpointsAt(topology.hostIn(near));
        const fromSite = {
          what: `traffic from a site to ${near.text}`,
          connections: between(hostsLike(near), hosts, details),
        };
        const toSite = {
          what: `traffic from ${near.text} to a site`,
          connections: between(hosts, hostsLike(near), details),
          isOptional: true,
        };
        // Nothing on the Internet is meant to open connections to a site.
        return near.length === 0 ? [fromSite] : [fromSite, toSite];
      });
      const ofAddresses = (view?.addresses ?? []).map(Prefix.parse).map((own) => ({
        what: "this machine's traffic to a site",
        connections: between([{ address: sampleAddress(own) }], hostsLike(own), details),
      }));
      return [...ofOffers, ...ofAddresses];
    });
  }

  private ofTranslator(): Traffic[] {
    const options = settingsOf(this.context.config, dns)?.options;
    if (!options) return [];
    const { device, translate, pool, prefix } = options;
    const standIn = (family: Family): Endpoint => ({
      device,
      address: sampleAddress(Prefix.parse(family === 4 ? pool : prefix)),
    });
    return translate.flatMap((name) => {
      const [near, far] = name === 'ipv4' ? ([4, 6] as const) : ([6, 4] as const);
      const hosts = this.topology.routedEndpointsAt(anywhere(far));
      return [
        {
          what: `the LAN's IPv${near} traffic to the translator`,
          connections: between(this.topology.lanHosts(near), [standIn(near)]),
        },
        { what: `the translator's IPv${far} traffic`, connections: between([standIn(far)], hosts) },
      ];
    });
  }

  /** A machine that does not forward has no LAN to serve. */
  private routedLanHosts(family: Family): Endpoint[] {
    return sysctl(forwardingSysctl(family)) ? this.topology.lanHosts(family) : [];
  }
}
