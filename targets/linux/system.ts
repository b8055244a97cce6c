/** Routes, rules and nftables, through the system's own `ip` and `nft`. */
import { readdirSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import {
  Prefix,
  parseIp,
  type Cancel,
  type Family,
  type Storage,
  type Subnet,
  type System,
  type SystemChange,
} from '../../core/index.ts';
import { Ledger } from './ledger.ts';
import type { OwnTraffic } from './own-traffic.ts';
import { runProgram } from './programs.ts';
import * as steps from './system-steps.ts';

/** Reloading another firewall often flushes every table. */
const CHECK_TABLES_MS = 30_000;

export class LinuxSystem implements System {
  readonly run = runProgram;
  private opened?: Ledger;
  private readonly tables = new Set<{ name: string; onLost: (error: Error) => void }>();
  private checker?: NodeJS.Timeout;

  constructor(
    private readonly storage: Storage,
    private readonly own: OwnTraffic,
  ) {}

  apply(change: SystemChange, onLost: (error: Error) => void): Cancel {
    switch (change.kind) {
      case 'table':
        return this.addTable(change.name, change.body, onLost);
      case 'address':
        return this.add(steps.addressObject(change.device, change.address));
      case 'route':
        return this.add(steps.routeObject(change), steps.routeDetails(change));
      case 'rule':
        return this.add(steps.ruleObject(change));
      case 'setting':
        return this.set(change.path, change.value, change.isOptional);
      case 'forwarding':
        return this.forward(change.family);
      case 'mark':
        return this.own.addMark(change.bits);
    }
  }

  settle(): void {
    this.ledger.settle();
  }

  subnets(): Subnet[] {
    return Object.entries(networkInterfaces()).flatMap(([device, all = []]) =>
      all.map(({ address: text, cidr }) => {
        const address = parseIp(text);
        const length = Number(cidr?.split('/')[1] ?? 8 * address.length);
        return { device, address, network: Prefix.around(address, length) };
      }),
    );
  }

  deviceFor(address: string): string | undefined {
    try {
      return / dev (\S+)/.exec(steps.runTool('ip', ['route', 'get', address]))?.[1];
    } catch {
      return undefined;
    }
  }

  onDial(listener: (host: string) => void): Cancel {
    return this.own.onDial(listener);
  }

  /** Not before it is needed: by then no other daemon has this state, and root is given up. */
  private get ledger(): Ledger {
    return (this.opened ??= new Ledger(this.storage));
  }

  private add(object: steps.IpObject, details: readonly string[] = []): Cancel {
    return this.ledger.record(object, () => steps.addIpObject(object, details));
  }

  private addTable(name: string, body: string, onLost: (error: Error) => void): Cancel {
    const release = this.ledger.record(['nft', name], () => steps.replaceTable(name, body));
    const table = { name, onLost };
    this.tables.add(table);
    this.checker ??= setInterval(() => void this.checkTables(), CHECK_TABLES_MS).unref();
    return () => {
      this.tables.delete(table);
      release();
    };
  }

  private async checkTables(): Promise<void> {
    const expected = [...this.tables];
    const listed = expected.length > 0 ? await steps.listTables() : undefined;
    for (const table of expected.filter((one) => this.tables.has(one))) {
      const isLost = listed?.includes(` ${table.name}\n`) === false;
      if (isLost) table.onLost(new Error(`its table ${table.name} was deleted`));
    }
  }

  private set(path: string, value: string, isOptional = false): Cancel {
    try {
      const undo: steps.Undo = ['setting', path, steps.readSetting(path)];
      if (undo[2] === value && !this.ledger.has(undo)) return () => {};
      return this.ledger.record(undo, () => steps.writeSetting(path, value));
    } catch (error) {
      if (isOptional) return () => {};
      throw error;
    }
  }

  private forward(family: Family): Cancel {
    if (family === 4) return this.set('ipv4/ip_forward', '1');
    // A host that begins to forward would else ignore its router, and lose its default route.
    const path = 'ipv6/conf/all/forwarding';
    const isOwnDoing = steps.readSetting(path) === '0' || this.ledger.has(['setting', path, '']);
    const listening = (isOwnDoing ? readdirSync(`${steps.SETTINGS}ipv6/conf`) : [])
      .filter((device) => device !== 'all' && device !== 'default')
      .map((device) => `ipv6/conf/${device}/accept_ra`)
      .filter((setting) => steps.readSetting(setting) !== '0');
    const cancels = listening.map((setting) => this.set(setting, '2', true));
    cancels.push(this.set(path, '1'));
    return () => cancels.forEach((cancel) => cancel());
  }
}
