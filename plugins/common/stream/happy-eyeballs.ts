/** Races connections to a host's addresses, as in RFC 8305. */
import type { Cancel, Scope, Stream } from '../../../core/index.ts';

const CONNECTION_ATTEMPT_DELAY_MS = 250;

/**
 * Begins the next attempt whenever one fails or is slow, until a stream opens. If all fail, rejects
 * with the first address's error.
 */
export function raceConnections(
  ips: readonly string[],
  connect: (ip: string) => Promise<Stream>,
  timers: Pick<Scope, 'after'>,
): Promise<{ stream: Stream; ip: string }> {
  if (ips.length === 0) return Promise.reject(new Error('the host has no address'));
  return new Promise((resolve) => {
    const attempts: Promise<{ stream: Stream; ip: string }>[] = [];
    let failures = 0;
    let hasWinner = false;
    let cancelTimer: Cancel | undefined;

    const open = async (ip: string) => ({ stream: await connect(ip), ip });

    function attemptNext(): void {
      cancelTimer?.();
      if (hasWinner || attempts.length === ips.length) return;
      const attempt = open(ips[attempts.length]);
      attempts.push(attempt);
      cancelTimer = timers.after(CONNECTION_ATTEMPT_DELAY_MS, attemptNext);
      attempt.then(onOpen, onFailure);
    }

    function onOpen(opened: { stream: Stream; ip: string }): void {
      if (hasWinner) return opened.stream.close();
      hasWinner = true;
      resolve(opened);
    }

    function onFailure(): void {
      if (++failures === ips.length) resolve(attempts[0]);
      else attemptNext();
    }

    attemptNext();
  });
}
