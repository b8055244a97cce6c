/** The sandbox has no sockets, so the check goes the way that a caller's would: through a channel. */
import type { Cancel, Start, Weft } from 'weft-mesh/plugin';

interface Options {
  service: string;
  pattern: string;
  send: string;
  expect: string;
  interval: number;
}

const MAX_ANSWER_BYTES = 4096;

async function check({ address, options, channels, timers }: Weft<Options>): Promise<void> {
  const channel = await channels.open(address, options.service);
  const cancelDeadline = timers.after(1000 * Math.max(1, options.interval), () => channel.close());
  try {
    await channel.write(options.send.replaceAll('\\r', '\r').replaceAll('\\n', '\n'));
    let answer = '';
    do {
      const bytes = answer.length < MAX_ANSWER_BYTES ? await channel.read() : null;
      if (!bytes) throw new Error(`the answer lacks "${options.expect}"`);
      answer += String.fromCharCode(...bytes.subarray(0, MAX_ANSWER_BYTES));
    } while (!answer.includes(options.expect));
  } finally {
    cancelDeadline();
    channel.close();
  }
}

const start: Start<Options> = (weft) => {
  let withdraw: Cancel | undefined;
  const update = async (): Promise<void> => {
    const problem = await check(weft).then(
      () => undefined,
      (error: Error) => error.message,
    );
    weft.describe(problem === undefined ? 'healthy' : `not announced: ${problem}`);
    if (problem === undefined) {
      withdraw ??= weft.regex.announce(weft.options.pattern);
    } else if (withdraw) {
      weft.log.warn(`withdrawn: ${problem}`);
      withdraw();
      withdraw = undefined;
    }
  };
  weft.timers.after(0, async () => {
    await update();
    weft.timers.every(1000 * weft.options.interval, update);
  });
};

export default start;
