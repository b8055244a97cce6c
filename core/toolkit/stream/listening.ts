import { messageOf } from '../../errors.ts';
import { ScopeClosed } from '../../kernel/scope.ts';
import type { Listener } from '../../network.ts';
import type { StreamContext } from './connections.ts';

const RETRY_MS = 5000;

/**
 * Listens at each address. One may be absent at boot, or its family disabled, so those that fail are
 * tried again; only if all fail does this throw. Returns what to say in the status.
 */
export async function keepListening(
  { scope, log }: StreamContext,
  addresses: readonly string[],
  listen: (address: string) => Promise<Listener>,
): Promise<() => string> {
  const states = new Map<string, string>();

  async function attempt(address: string): Promise<boolean> {
    try {
      const { port } = await listen(address);
      states.set(address, address.replace(/\d+$/, String(port)));
      return true;
    } catch (error) {
      if (error instanceof ScopeClosed) throw error;
      const problem = messageOf(error);
      if (addresses.length > 1 && states.get(address) !== problem) log.warn(problem);
      states.set(address, problem);
      scope.after(RETRY_MS, () => scope.spawn(async () => void (await attempt(address))));
      return false;
    }
  }

  const outcomes: boolean[] = [];
  for (const address of new Set(addresses)) outcomes.push(await attempt(address));
  const describe = (): string => [...states.values()].join(', ') || 'dials only';
  if (outcomes.length > 0 && !outcomes.includes(true)) throw new Error(describe());
  return describe;
}
