/** What a plugin may use, on either engine. Each check gives the cause, if a limit is passed. */
import { TokenBucket } from '../../../core/util/token-bucket.ts';

export const MAX_MESSAGE_LENGTH = 65_536;
export const WATCHDOG = {
  everyMs: 250,
  maxBusy: 4,
  cause: 'it ran for over a second without a break',
};
export const TOO_LONG = `it sent a message of over ${MAX_MESSAGE_LENGTH} characters`;
const MESSAGE_RATE = { perSecond: 500, burst: 2000 };
/** In milliseconds of CPU time. */
const CPU_RATE = { perSecond: 200, burst: 2000 };

export class GuestLimits {
  private readonly messages = new TokenBucket(performance, MESSAGE_RATE);
  private readonly cpu = new TokenBucket(performance, CPU_RATE);

  chargeMessage(json: string): string | undefined {
    if (json.length > MAX_MESSAGE_LENGTH) return TOO_LONG;
    return this.messages.take()
      ? undefined
      : `it made over ${MESSAGE_RATE.perSecond} calls a second`;
  }

  chargeCpu(ms: number): string | undefined {
    return this.cpu.take(ms) ? undefined : `it used over ${CPU_RATE.perSecond / 10}% of a core`;
  }
}
