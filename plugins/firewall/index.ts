/** See docs/firewall.md. */
import {
  Timer,
  definePlugin,
  isMeshAddress,
  messageOf,
  parsePublicKey,
  type Scope,
} from '../../core/index.ts';
import type { Tun } from '../tun/api.ts';
import { isKey, manifest, type Context } from './manifest.ts';
import { ruleset } from './ruleset.ts';

const REFRESH_MS = { failed: 3000, resolved: 60_000 };

class Firewall {
  /** The mesh address of each name in the rules. A name that does not resolve admits nobody. */
  private addresses = new Map<string, string>();
  problems: string[] = [];
  private installed?: { scope: Scope; text: string };
  private readonly timer: Timer;

  constructor(
    private readonly context: Context,
    private readonly scope: Scope,
    private readonly tun: Tun,
  ) {
    this.timer = new Timer(scope, () => scope.spawn(() => this.resolveNames()));
    this.install();
    tun.declareFiltered();
    if (this.names.length > 0) this.timer.set(0);
  }

  private get names(): string[] {
    const sources = new Set(this.context.sections.rule.flatMap(({ from }) => from));
    return [...sources].filter((one) => one !== '*' && !isKey(one) && !isMeshAddress(one));
  }

  private async resolveNames(): Promise<void> {
    const found = new Map<string, string>();
    const problems: string[] = [];
    const resolve = (name: string): Promise<unknown> =>
      this.context
        .use('names')
        .resolve(name)
        .then(
          (address) => found.set(name, address),
          (error: unknown) => problems.push(messageOf(error)),
        );
    await this.scope.within(Promise.all(this.names.map(resolve)));
    [this.addresses, this.problems] = [found, problems];
    this.install();
    this.timer.set(problems.length > 0 ? REFRESH_MS.failed : REFRESH_MS.resolved);
  }

  private install(): void {
    const { options, sections } = this.context;
    const rules = sections.rule.map((rule) => ({
      ...rule,
      from: rule.from.flatMap((source) => this.addressOf(source) ?? []),
    }));
    const change = ruleset(this.tun.device, this.context.id.address, options, rules);
    const text = JSON.stringify(change);
    if (text === this.installed?.text) return;
    const scope = this.scope.child();
    try {
      this.context.use('system').apply(scope, change);
    } catch (cause) {
      throw new Error(`no rules, so the node stays closed: ${messageOf(cause)}`, { cause });
    }
    this.installed?.scope.close();
    this.installed = { scope, text };
  }

  private addressOf(source: string): string | undefined {
    if (source === '*' || isMeshAddress(source)) return source;
    if (!isKey(source)) return this.addresses.get(source);
    return this.context.use('crypto').nodeIdOf(parsePublicKey(source))?.address;
  }
}

export const firewall = definePlugin(manifest, (context) => {
  let running: Firewall | undefined;
  context.watch('tun', (tun, scope) => {
    running = new Firewall(context, scope, tun);
    scope.defer(() => (running = undefined));
  });
  context.reportProblems(() =>
    (running?.problems ?? []).map((detail) => ({
      detail: `a rule lets nobody in: ${detail}`,
      remedy: 'correct the name, or give the key instead',
    })),
  );
  context.describe(() =>
    running
      ? [`rules: ${context.sections.rule.length}`, ...running.problems].join('; ')
      : 'no interface to guard',
  );
});
