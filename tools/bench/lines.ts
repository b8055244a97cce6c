/** Makes a veth pair behave like a real line: plain, lossy or narrow. */
import type { LabHost } from '../lab/lab.ts';

/** An MTU of 1500, with room for Ethernet's header and for the rounding in tc. */
const MAX_FRAME_BYTES = 1600;
const LOSS_PERCENT = 1;
const VETH_OFFLOADS = ['tx', 'sg', 'tso', 'gso', 'gro', 'tx-udp-segmentation'];
/** Most hosts use CUBIC, which fills any queue that it finds, and slows down at each loss. */
export const CUBIC = '--congestion=cubic';

export interface CableEnd {
  readonly host: LabHost;
  readonly device: string;
}

/** How a TCP stream is run over a line. */
export interface StreamPlan {
  readonly rounds: number;
  readonly seconds: number;
  /** How long the stream takes to fill the line's queue. Pings beside it begin then. */
  readonly rampSeconds: number;
  readonly options: readonly string[];
}

export const SHORT_STREAMS: StreamPlan = { rounds: 5, seconds: 2, rampSeconds: 0.5, options: [] };

export interface Line {
  readonly name: string;
  readonly streams: StreamPlan;
  apply(end: CableEnd): Promise<void>;
  /** Throws unless the counters at the cable's ends show that the line did what it claims. */
  verify?(ends: readonly CableEnd[]): Promise<void>;
}

/** No segmenting and no checksums, like a plain network card. */
export const plainLine: Line = {
  name: 'plain veth',
  streams: SHORT_STREAMS,
  apply: disableOffloads,
};

/** nftables sees a batch as one packet, so the sender must segment before the receiver drops. */
export const lossyLine: Line = {
  name: `${LOSS_PERCENT}% loss`,
  streams: { ...SHORT_STREAMS, seconds: 3, options: [CUBIC] },
  async apply(end) {
    await disableOffloads(end);
    await countArrivals(end, `numgen random mod 100 < ${LOSS_PERCENT} counter name lost drop;`);
  },
  async verify(ends) {
    await assertNoBatches(ends);
    const [arrived, lost] = [await total(ends, 'arrived'), await total(ends, 'lost')];
    const expected = (arrived * LOSS_PERCENT) / 100;
    // The count is binomial: five standard deviations are never chance.
    if (lost === 0 || Math.abs(lost - expected) > 5 * Math.sqrt(expected)) {
      throw new Error(`the line lost ${lost} of ${arrived} packets, not ${LOSS_PERCENT}%`);
    }
  },
};

/** A modem with a long queue. Offloads stay on, so a batch that tbf passed whole arrives whole. */
export const narrowLine: Line = {
  name: '20 Mbit/s',
  // How far CUBIC has filled the queue is chance, so the median needs many rounds.
  streams: { rounds: 11, seconds: 7, rampSeconds: 3, options: [CUBIC] },
  async apply(end) {
    const queue = ['rate', '20mbit', 'burst', '16k', 'latency', '400ms'];
    // tbf segments only what overflows a bucket, so the peak bucket holds one frame.
    const peak = ['peakrate', '1gbit', 'mtu', String(MAX_FRAME_BYTES)];
    await end.host.output(
      'tc',
      'qdisc',
      'add',
      'dev',
      end.device,
      'root',
      'tbf',
      ...queue,
      ...peak,
    );
    await countArrivals(end);
  },
  verify: assertNoBatches,
};

async function disableOffloads({ host, device }: CableEnd): Promise<void> {
  await host.output('ethtool', '-K', device, ...VETH_OFFLOADS.flatMap((name) => [name, 'off']));
}

async function countArrivals({ host, device }: CableEnd, lastRule = ''): Promise<void> {
  const table = `table netdev ${device} {
    counter arrived {}
    counter batches {}
    counter lost {}
    chain in {
      type filter hook ingress device ${device} priority 0;
      counter name arrived;
      meta length > ${MAX_FRAME_BYTES} counter name batches;
      ${lastRule}
    }
  }`;
  await host.output('nft', table);
}

async function assertNoBatches(ends: readonly CableEnd[]): Promise<void> {
  const batches = await total(ends, 'batches');
  if (batches > 0) throw new Error(`the line took ${batches} batches for single packets`);
}

async function total(ends: readonly CableEnd[], counter: string): Promise<number> {
  let packets = 0;
  for (const { host, device } of ends) {
    const listing = await host.output('nft', 'list', 'counter', 'netdev', device, counter);
    const match = /packets (\d+)/.exec(listing);
    if (!match) throw new Error(`cannot read the counter in: ${listing}`);
    packets += Number(match[1]);
  }
  return packets;
}
