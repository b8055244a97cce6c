/** Listeners at addresses that may come and go. */
import {
  ScopeClosed,
  formatHostPort,
  ipFamily,
  messageOf,
  type ConfigReport,
  type HostPort,
  type Listener,
  type Network,
  type PluginContext,
  type PluginProblem,
} from '../../../core/index.ts';
import type { StreamContext } from './connections.ts';

/** How soon a listener is tried again. An absent address is cheap to ask for, and often just late. */
const RETRY_MS = { absent: 1000, other: 5000 };
const WILDCARDS = ['0.0.0.0', '::'];

/** Why a listener could not be opened. */
export class ListenFailure {
  readonly message: string;
  private readonly code: unknown;

  constructor(error: unknown) {
    if (error instanceof ScopeClosed) throw error;
    this.message = messageOf(error);
    this.code = (error as { code?: unknown }).code;
  }

  /** Its address or interface may yet appear, so a plugin waits for it rather than fail. */
  get isAbsent(): boolean {
    return this.code === 'EADDRNOTAVAIL' || this.code === 'ENODEV';
  }

  get retryMs(): number {
    return this.isAbsent ? RETRY_MS.absent : RETRY_MS.other;
  }

  /** The defaults name both families, so a kernel with only one is no problem. */
  get problems(): PluginProblem[] {
    if (this.code === 'EAFNOSUPPORT') return [];
    const [detail, ...remedy] = this.message.split('; ');
    return [{ detail, remedy: remedy.join('; ') || 'put that right, or change "listen"' }];
  }
}

/** Reports a problem while a listener's address is gone. The socket stays bound, and recovers. */
export function watchAddress(
  network: Pick<Network, 'localAddresses'>,
  address: HostPort,
): () => PluginProblem[] {
  if (WILDCARDS.includes(address.host)) return () => [];
  const [ip] = address.host.split('%');
  // Some addresses, such as 127.0.0.2, work though no interface lists them.
  let wasListed = network.localAddresses().includes(ip);
  return () => {
    const isListed = network.localAddresses().includes(ip);
    wasListed ||= isListed;
    if (isListed || !wasListed) return [];
    return [
      {
        detail: `nothing can reach ${formatHostPort(address)}: its address is gone, or its interface is down`,
        remedy: 'bring it back, or change "listen"',
      },
    ];
  };
}

/**
 * A link-local socket is tied to an interface's index, which changes when the interface is made anew.
 * Only then does binding a second socket at its address succeed, so it is tried again and again.
 */
export function rebindAfterMs(address: string): number | undefined {
  return address.includes('%') && !address.endsWith(':0') ? RETRY_MS.absent : undefined;
}

/**
 * For a manifest's check: finds the listeners that could never be opened. The plugin runs with
 * those that are left, so it is an error only if none is.
 */
export function checkListeners(
  listeners: readonly (HostPort & { readonly fault?: string })[],
  { error, warn }: ConfigReport,
): void {
  const usable: HostPort[] = [];
  const faults: string[] = [];
  for (const listener of listeners) {
    const fault = listener.fault ?? faultOf(listener, usable);
    if (fault) faults.push(`cannot listen at ${formatHostPort(listener)}: ${fault}`);
    else usable.push(listener);
  }
  for (const fault of faults) (usable.length === 0 ? error : warn)(fault);
}

function faultOf({ host, port }: HostPort, earlier: readonly HostPort[]): string | undefined {
  if (/^fe[89ab].:[^%]*$/.test(host)) return 'a link-local address must end in %interface';
  const conflict = earlier.find(
    (other) =>
      port !== 0 &&
      other.port === port &&
      ipFamily(other.host) === ipFamily(host) &&
      (other.host === host || WILDCARDS.includes(other.host) || WILDCARDS.includes(host)),
  );
  return conflict && `${formatHostPort(conflict)} already takes that port`;
}

/**
 * Listens at each address, and tries again those that fail. Throws only if all fail, and none for
 * an address that may yet appear. Returns what to say in the status.
 */
export async function keepListening(
  { scope, log, reportProblems }: StreamContext & Partial<Pick<PluginContext, 'reportProblems'>>,
  addresses: readonly string[],
  listen: (address: string) => Promise<Listener>,
): Promise<() => string> {
  const states = new Map<string, Listener | ListenFailure>();

  async function attempt(address: string): Promise<void> {
    const before = states.get(address);
    const listener = before instanceof ListenFailure ? undefined : before;
    let retryMs = rebindAfterMs(address);
    try {
      states.set(address, await listen(address));
      listener?.close();
    } catch (error) {
      const failure = new ListenFailure(error);
      retryMs ??= failure.retryMs;
      const hasChanged = !(before instanceof ListenFailure) || before.message !== failure.message;
      if (!listener) states.set(address, failure);
      if (!listener && hasChanged && (addresses.length > 1 || failure.isAbsent)) {
        log.warn(failure.message);
      }
    }
    if (retryMs) scope.after(retryMs, () => scope.spawn(() => attempt(address)));
  }

  for (const address of new Set(addresses)) await attempt(address);
  const describe = (): string =>
    [...states]
      .map(([address, state]) =>
        state instanceof ListenFailure
          ? state.message
          : address.replace(/\d+$/, String(state.port)),
      )
      .join(', ') || 'dials only';
  const failures = (): ListenFailure[] =>
    [...states.values()].filter((state) => state instanceof ListenFailure);

  const permanent = failures().filter(({ isAbsent }) => !isAbsent);
  if (permanent.length > 0 && permanent.length === states.size) throw new Error(describe());
  reportProblems?.(() => failures().flatMap(({ problems }) => problems));
  return describe;
}
