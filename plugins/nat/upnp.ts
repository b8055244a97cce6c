/** Port mapping by UPnP's WANIPConnection and WANPPPConnection services. */
import { ScopeClosed, messageOf, type HostPort } from '../../core/index.ts';
import { isBehindNat, checkExternalAddress } from './addresses.ts';
import { ANY_HOST, type Gateway, type Mapping, type MappingProtocol } from './gateway.ts';
import { call, findServices, type SoapReply, type Service } from './upnp-service.ts';
import { textOf } from './xml.ts';

const Fault = {
  InvalidArgs: 402,
  NoSuchEntry: 714,
  Conflict: 718,
  OnlyPermanentLeases: 725,
  ConflictWithOtherMechanisms: 729,
};
const PERMANENT = 0;
/** Other nodes behind the same gateway want the same port. */
const PORTS_TRIED = { adjacent: 8, random: 8 };

export const mapByUpnp: MappingProtocol = async (gateway, port, seconds, previous) => {
  const problems = new Set<string>();
  const noteProblem = (error: unknown): undefined => {
    if (error instanceof ScopeClosed) throw error;
    problems.add(messageOf(error));
  };

  // A gateway lists every kind of connection that it can make, and most are idle.
  const connected: { connection: WanConnection; host: string }[] = [];
  for (const service of await findServices(gateway)) {
    const connection = new WanConnection(gateway, service, port);
    const host = await connection.externalAddress().catch(noteProblem);
    if (host) connected.push({ connection, host });
  }
  connected.sort((a, b) => Number(isBehindNat(a.host)) - Number(isBehindNat(b.host)));
  if (connected.length > 0) problems.clear();

  for (const { connection, host } of connected) {
    const mapping = await connection.map(host, seconds, previous).catch(noteProblem);
    if (mapping) return mapping;
  }
  throw new Error([...problems].join(', ') || `${gateway.host} offers no port mapping`);
};

class WanConnection {
  private readonly client: string;

  constructor(
    private readonly gateway: Gateway,
    private readonly service: Service,
    private readonly port: number,
  ) {
    this.client = gateway.localHost === ANY_HOST ? service.localHost : gateway.localHost;
  }

  /** Rejects unless it is connected. One that does not give its status is judged by its address. */
  async externalAddress(): Promise<string> {
    const { host } = this.gateway;
    const status = textOf((await this.call('GetStatusInfo')).xml, 'NewConnectionStatus');
    if (status && !/^(connected|up)$/i.test(status)) {
      throw new Error(`${host} has no outside address: its connection is ${status}`);
    }
    const { xml, fault } = await this.call('GetExternalIPAddress');
    if (fault) throw new Error(fault.message);
    return checkExternalAddress(host, textOf(xml, 'NewExternalIPAddress'));
  }

  async map(host: string, seconds: number, previous?: HostPort): Promise<Mapping> {
    let lease = seconds;
    for (const externalPort of this.candidatePorts(previous)) {
      let fault = await this.add(externalPort, lease);
      // Some gateways say InvalidArgs for the same thing.
      if (fault?.code === Fault.OnlyPermanentLeases || fault?.code === Fault.InvalidArgs) {
        lease = PERMANENT;
        fault = await this.add(externalPort, lease);
      }
      // Some count this node's own mapping as a conflict, and so cannot renew it.
      if (isConflict(fault) && this.isOwn(await this.lookUp(externalPort))) {
        await this.delete(externalPort);
        fault = await this.add(externalPort, lease);
      }
      if (!fault) return this.mapping({ host, port: externalPort }, lease);
      if (!isConflict(fault)) throw new Error(fault.message);
    }
    throw new Error(`${this.gateway.host} has given port ${this.port} and all others tried away`);
  }

  private *candidatePorts(previous?: HostPort): Generator<number> {
    if (previous) yield previous.port;
    const end = Math.min(this.port + PORTS_TRIED.adjacent, 0x10000);
    for (let port = this.port; port < end; port++) {
      if (port !== previous?.port) yield port;
    }
    for (let i = 0; i < PORTS_TRIED.random; i++) {
      yield 1024 + Math.floor(this.gateway.random() * (0x10000 - 1024));
    }
  }

  private mapping({ host, port }: HostPort, lease: number): Mapping {
    // Once the mapping is lost, the port may be another host's, whose mapping must not be deleted.
    let isLost = false;
    return {
      host,
      port,
      seconds: lease === PERMANENT ? Infinity : lease,
      isIntact: async () => {
        const entry = await this.lookUp(port);
        isLost = entry.fault ? entry.fault.code === Fault.NoSuchEntry : !this.isOwn(entry);
        return !isLost && (await this.externalAddress()) === host;
      },
      release: () => {
        if (!isLost) this.delete(port).catch(() => {});
      },
    };
  }

  private async add(externalPort: number, lease: number): Promise<SoapReply['fault']> {
    const { fault } = await this.call('AddPortMapping', {
      ...entryKey(externalPort),
      NewInternalPort: this.port,
      NewInternalClient: this.client,
      NewEnabled: 1,
      NewPortMappingDescription: 'Weft',
      NewLeaseDuration: lease,
    });
    return fault;
  }

  private delete(externalPort: number): Promise<SoapReply> {
    return this.call('DeletePortMapping', entryKey(externalPort));
  }

  private lookUp(externalPort: number): Promise<SoapReply> {
    return this.call('GetSpecificPortMappingEntry', entryKey(externalPort));
  }

  private isOwn({ xml }: SoapReply): boolean {
    const port = Number(textOf(xml, 'NewInternalPort'));
    return port === this.port && textOf(xml, 'NewInternalClient') === this.client;
  }

  private call(action: string, values?: Record<string, string | number>): Promise<SoapReply> {
    return call(this.gateway, this.service, action, values);
  }
}

function entryKey(externalPort: number): Record<string, string | number> {
  return { NewRemoteHost: '', NewExternalPort: externalPort, NewProtocol: 'UDP' };
}

function isConflict(fault: SoapReply['fault']): boolean {
  return fault?.code === Fault.Conflict || fault?.code === Fault.ConflictWithOtherMechanisms;
}
