/** Keeps traffic for the sites' networks from the default route, whether or not the sites answer. */
import * as v from 'valibot';
import { Alarm, FAMILIES, Prefix, TokenBucket, field, messageOf } from '../../core/index.ts';
import { TrafficSteering, type SteeringPlan } from '../common/ip/steering.ts';
import { MAX_NETWORKS, type Context } from './manifest.ts';
import { addressOf } from './site.ts';

const PRIVATE_NETWORKS = '10.0.0.0/8 100.64.0.0/10 172.16.0.0/12 192.168.0.0/16 fd00::/8';
/** A site that keeps changing its offer must not wear out a router's flash. */
const SAVE_RATE = { perSecond: 1 / 600, burst: 16 };
const SAVE_RETRY_MS = 60_000;

const Network = v.pipe(
  field.text(43),
  v.check((text) => isNetwork(text)),
);
/** By each site's mesh address, the networks that were last taken from it. */
const STATE = {
  version: 1,
  schema: v.array(v.tuple([field.text(39), field.list(Network, MAX_NETWORKS)])),
};

export class SiteGuard {
  private readonly taken: Map<string, readonly Prefix[]>;
  private readonly accepted = new Map<string, readonly Prefix[]>();
  private readonly steering: TrafficSteering;
  private readonly saves: TokenBucket;
  private readonly saver: Alarm;

  constructor(private readonly context: Context) {
    const { options, scope } = context;
    for (const section of context.sections.site) {
      this.accepted.set(addressOf(context, section) ?? '', section.accept.map(Prefix.parse));
    }
    const saved = context.use('state').load(STATE) ?? [];
    this.taken = new Map(
      saved
        .filter(([address]) => this.accepted.has(address))
        .map(([address, networks]) => [address, networks.map(Prefix.parse)]),
    );
    this.saves = new TokenBucket(context, SAVE_RATE);
    this.saver = new Alarm(scope, () => this.save());
    this.steering = new TrafficSteering(context.use('system'), scope, options, this.plan());
    context.reportProblems(() => this.steering.problems());
  }

  /** A site has answered, and this much of its offer was taken. */
  learn(address: string, networks: readonly Prefix[]): void {
    const textOf = (all?: readonly Prefix[]): string | undefined =>
      all?.map(({ text }) => text).join();
    if (textOf(this.taken.get(address)) === textOf(networks)) return;
    this.taken.set(address, networks);
    this.steering.update(this.plan());
    this.save();
  }

  /** What a site last offered; until it has, all that it may offer. */
  networksOf(address: string): readonly Prefix[] {
    const accept = this.accepted.get(address) ?? [];
    const isAccepted = (network: Prefix): boolean => accept.some((one) => one.covers(network));
    const taken = this.taken.get(address);
    if (taken) return taken.filter(isAccepted);
    // To accept everything says nothing of where the site is, and is no reason to cut off the Internet.
    const privateNetworks = PRIVATE_NETWORKS.split(' ').map(Prefix.parse);
    return accept.flatMap((network) =>
      network.length > 0 ? network : privateNetworks.filter((one) => network.covers(one)),
    );
  }

  private plan(): SteeringPlan {
    const { options, sections } = this.context;
    const assigned = sections.site.flatMap(({ assign }) => assign.map(Prefix.parse));
    const named = [...assigned, ...[...this.accepted.values()].flat()];
    return {
      families: FAMILIES.filter((one) => named.some(({ family }) => family === one)),
      networks: [...assigned, ...[...this.accepted.keys()].flatMap((one) => this.networksOf(one))],
      bypass: options.bypass.map(Prefix.parse),
      override: [],
      yieldsTo: 'specific',
      isGuarded: true,
    };
  }

  private save(): void {
    if (!this.saves.take()) return this.saver.ensure(SAVE_RETRY_MS);
    const entries = [...this.taken].map(([address, networks]): [string, string[]] => [
      address,
      networks.map(({ text }) => text),
    ]);
    try {
      this.context.use('state').save(STATE, entries);
    } catch (error) {
      this.context.log.warn(`cannot remember the sites' networks: ${messageOf(error)}`);
      this.saver.ensure(SAVE_RETRY_MS);
    }
  }
}

function isNetwork(text: string): boolean {
  try {
    Prefix.parse(text);
    return true;
  } catch {
    return false;
  }
}
