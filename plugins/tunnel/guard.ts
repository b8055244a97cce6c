/** Keeps traffic for the sites' networks from the default route, whether or not the sites answer. */
import * as v from 'valibot';
import {
  Timer,
  Prefix,
  TokenBucket,
  familiesIn,
  field,
  messageOf,
  textsOf,
} from '../../core/index.ts';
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
/** The networks last accepted from each site, by the site's mesh address. */
const STATE = {
  version: 1,
  schema: v.array(v.tuple([field.text(39), field.list(Network, MAX_NETWORKS)])),
};

export class SiteGuard {
  private readonly learned: Map<string, readonly Prefix[]>;
  private readonly acceptFilters = new Map<string, readonly Prefix[]>();
  private readonly steering: TrafficSteering;
  private readonly saveRate: TokenBucket;
  private readonly saveTimer: Timer;

  constructor(private readonly context: Context) {
    const { options, scope } = context;
    for (const section of context.sections.site) {
      this.acceptFilters.set(addressOf(context, section) ?? '', section.accept.map(Prefix.parse));
    }
    const saved = context.use('state').load(STATE) ?? [];
    this.learned = new Map(
      saved
        .filter(([address]) => this.acceptFilters.has(address))
        .map(([address, networks]) => [address, networks.map(Prefix.parse)]),
    );
    this.saveRate = new TokenBucket(context, SAVE_RATE);
    this.saveTimer = new Timer(scope, () => this.save());
    this.steering = new TrafficSteering(context.use('system'), scope, options, this.plan());
    context.reportProblems(() => this.steering.problems());
  }

  /** Records the networks that were accepted from a site's latest reply. */
  learn(address: string, networks: readonly Prefix[]): void {
    const before = this.learned.get(address);
    if (before && textsOf(before).join() === textsOf(networks).join()) return;
    this.learned.set(address, networks);
    this.steering.update(this.plan());
    this.save();
  }

  /** The networks to guard for a site: its last offer, or before any, all that it may offer. */
  networksOf(address: string): readonly Prefix[] {
    const accept = this.acceptFilters.get(address) ?? [];
    const isAccepted = (network: Prefix): boolean => accept.some((one) => one.covers(network));
    const learned = this.learned.get(address);
    if (learned) return learned.filter(isAccepted);
    // To accept everything says nothing of where the site is, and is no reason to cut off the Internet.
    const privateNetworks = PRIVATE_NETWORKS.split(' ').map(Prefix.parse);
    return accept.flatMap((network) =>
      network.length > 0 ? network : privateNetworks.filter((one) => network.covers(one)),
    );
  }

  private plan(): SteeringPlan {
    const { options, sections } = this.context;
    const assigned = sections.site.flatMap(({ assign }) => assign.map(Prefix.parse));
    const named = [...assigned, ...[...this.acceptFilters.values()].flat()];
    return {
      families: familiesIn(named),
      networks: [
        ...assigned,
        ...[...this.acceptFilters.keys()].flatMap((one) => this.networksOf(one)),
      ],
      bypass: options.bypass.map(Prefix.parse),
      override: [],
      yieldsTo: 'specific',
      isGuarded: true,
    };
  }

  private save(): void {
    if (!this.saveRate.take()) return this.saveTimer.setIfIdle(SAVE_RETRY_MS);
    const entries = [...this.learned].map(([site, all]): [string, string[]] => [
      site,
      textsOf(all),
    ]);
    try {
      this.context.use('state').save(STATE, entries);
    } catch (error) {
      this.context.log.warn(`cannot remember the sites' networks: ${messageOf(error)}`);
      this.saveTimer.setIfIdle(SAVE_RETRY_MS);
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
