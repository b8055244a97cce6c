/** Looks for exits before any traffic needs one, and tells `weft status` what is wrong with them. */
import { Prefix, familiesIn, isListed, textsOf, type PluginProblem } from '../../core/index.ts';
import { NO_PORT, sampleAddress } from '../common/ip/exit-protocol.ts';
import type { Exit } from './exit.ts';
import type { Exits } from './exits.ts';
import type { Context } from './manifest.ts';

type Trust = readonly string[];

/** The backoff between searches while a route has no exit. */
const SEARCH_AGAIN_MS = { first: 500, last: 10_000 };
/** An exit in use is polled this often even with no traffic. */
const IDLE_REFRESH_MS = 10_000;
const MAX_SEARCHES_AT_ONCE = 4;
const MAX_EXITS_NAMED = 3;

export class ExitWatch {
  private readonly routes: readonly Prefix[];
  private searches = 0;

  constructor(
    private readonly context: Context,
    private readonly exits: Exits,
    private readonly trustLists: readonly Trust[],
  ) {
    this.routes = context.options.route.map(Prefix.parse);
    context.scope.spawn(() => this.run());
    context.reportProblems(() => this.problems);
  }

  private async run(): Promise<void> {
    const { scope } = this.context;
    for (let waitMs = SEARCH_AGAIN_MS.first; ;) {
      await scope.sleep(waitMs);
      const inUse = this.trustLists.flatMap((trust) =>
        this.routes.flatMap((route) => this.exitFor(trust, route) ?? []),
      );
      const faulty = [...this.exits.known.values()].filter(({ outages }) => outages.length > 0);
      const polls = [...inUse, ...faulty].map((one) =>
        this.exits.refresh(one, IDLE_REFRESH_MS / 2),
      );
      await scope.within(Promise.all(polls));
      await scope.within(Promise.all(this.searchForUnserved()));
      const hasUnserved = this.trustLists.some((trust) => this.unserved(trust).length > 0);
      waitMs = hasUnserved ? Math.min(2 * waitMs, SEARCH_AGAIN_MS.last) : IDLE_REFRESH_MS;
    }
  }

  private get problems(): PluginProblem[] {
    const lacking = this.trustLists.flatMap((trust, i) => this.unservedProblem(trust, i) ?? []);
    const faults = [...this.exits.known.values()]
      .filter(({ policy }) => policy)
      .flatMap((exit) =>
        familiesIn(this.routes)
          .flatMap((family) => exit.uplinkFault(family) ?? [])
          .map((fault) => ({
            detail: `the exit ${exit.id.address} answers, but ${fault}`,
            remedy: 'run `weft doctor` there; meanwhile the next exit in "trust" is used, if any',
          })),
      );
    return [...lacking, ...faults];
  }

  /** Rotates through the routes without an exit, if they are more than may be searched for at once. */
  private searchForUnserved(): Promise<void>[] {
    const queries = this.trustLists.flatMap((trust) =>
      this.unserved(trust).map((route) => ({
        trust,
        address: sampleAddress(route),
        port: NO_PORT,
      })),
    );
    return Array.from({ length: Math.min(queries.length, MAX_SEARCHES_AT_ONCE) }, () =>
      this.exits.search(queries[this.searches++ % queries.length]),
    );
  }

  private exitFor(trust: Trust, route: Prefix): Exit | undefined {
    return this.exits.usable.find((exit) => isListed(trust, exit.id) && serves(exit, route));
  }

  /** The routes without an exit. One default route may lack one: it keeps its family from leaking. */
  private unserved(trust: Trust): Prefix[] {
    const unserved = this.routes.filter((route) => !this.exitFor(trust, route));
    const hasDefault = this.routes.some((route) => route.length === 0 && !unserved.includes(route));
    return hasDefault ? unserved.filter(({ length }) => length > 0) : unserved;
  }

  /** The first list is the plugin's own, and the others are those of "client" sections. */
  private unservedProblem(trust: Trust, index: number): PluginProblem | undefined {
    const routes = textsOf(this.unserved(trust));
    if (routes.length === 0) return undefined;
    const from =
      index > 0 ? ` from ${this.context.sections.client[index - 1].source.join(', ')}` : '';
    const reasons = [...this.exits.known.values()]
      .filter(({ id }) => isListed(trust, id))
      .slice(0, MAX_EXITS_NAMED)
      .map((exit) => `${exit.id.address}: ${reasonAgainst(exit)}`);
    return {
      detail: `no usable exit for ${routes.join(', ')}${from} (${reasons.join('; ') || 'none was found'})`,
      remedy:
        'check that an exit in "trust" runs, has this key in "allow", and passes `weft doctor`',
    };
  }
}

function serves({ policy }: Exit, route: Prefix): boolean {
  if (!policy) return false;
  const rules = policy.isClosed(route) ? policy.privateRules : policy.rules;
  return rules.some(({ network }) => network.overlaps(route));
}

function reasonAgainst({ policy, problem, isUsable }: Exit): string {
  if (!policy) return problem;
  return isUsable ? 'its policy does not allow this' : 'its uplink is down';
}
