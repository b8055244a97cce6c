/** Three real daemons in a line, with traffic and a search through the middle one. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, pingCommand, statsCommand, traceCommand } from '../../core/index.ts';
import { searchCommand } from '../../plugins/regex/manifest.ts';
import { defineLocalCommand } from '../weft/cli/local-command.ts';
import { ADDON_FILE, installFolder, weftCommand } from '../weft/bundle/layout.ts';
import { Lab, eventually } from './lab.ts';
import { LabRouter } from './router.ts';

const NAMES = ['attic', 'relay', 'garage'];
const SERVICE = { pattern: 'printer/(a4|a3)/floor[0-9]+', wanted: 'printer/a4/floor2' };

interface DemoResult {
  mode: 'tun' | 'loopback';
  nodes: string[];
  hops: string[];
  /** The nodes that the first node's search found. The last node announced the service. */
  providers: string[];
  /** Packets that the relay forwarded. */
  forwarded: number;
}

type Print = (text: string) => void;

export const demoCommand = defineLocalCommand({
  name: 'demo',
  summary: 'Run a small private mesh, send traffic through it, and clean up',
  args: {},
  needsFullShell: true,
  run: (_args, { emit }) => Lab.with((lab) => demonstrate(lab, emit)),
  showEvent: (text: string) => text,
  show: ({ forwarded }: DemoResult) =>
    `\nThe relay forwarded ${forwarded} packets that it could not read. All is cleaned up.`,
});

async function demonstrate(lab: Lab, print: Print): Promise<DemoResult> {
  const obstacle = await obstacleToTun(lab);
  print(
    obstacle
      ? `Starting three nodes on loopback, without TUN: ${obstacle}.`
      : 'Starting three nodes with TUN devices, each in a private network namespace.',
  );
  const addRouter = async (): Promise<LabRouter> =>
    obstacle
      ? await LabRouter.onLoopback(lab, weftCommand())
      : new LabRouter(lab, lab.addNamespace(), weftCommand());
  const routers = await Promise.all(NAMES.map(addRouter));
  const [attic, relay, garage] = routers;
  for (const end of [attic, garage]) {
    if (obstacle) end.dial(relay);
    else end.cableTo(relay);
  }
  await Promise.all(routers.map((router) => router.start()));
  routers.forEach(({ address }, i) => print(`  ${NAMES[i].padEnd(7)} ${address}`));
  await eventually(
    'a route',
    async () => (await attic.call(pingCommand, { address: garage.address, count: 1 })).received,
  );

  const show = async (router: LabRouter, ...words: string[]): Promise<void> => {
    print(`\n${NAMES[routers.indexOf(router)]}$ ${words.map(quoted).join(' ')}`);
    const [program, ...args] = words;
    const { status, stdout, stderr } = await (program === 'weft'
      ? router.weft(...args)
      : router.place.run(...words));
    if (status !== 0) throw new Error(`${words.join(' ')} failed: ${stderr || stdout}`);
    print(stdout.trimEnd());
  };
  await show(relay, 'weft', 'peers');
  await show(attic, 'weft', 'trace', garage.address);
  if (obstacle) await show(attic, 'weft', 'ping', garage.address);
  else await show(attic, 'ping', '-c', '3', garage.address);

  await show(garage, 'weft', 'announce', SERVICE.pattern);
  const providers = await eventually('the service to be found', async () => {
    const found = await attic.call(searchCommand, { string: SERVICE.wanted });
    return found.length > 0 ? found : undefined;
  });
  await show(attic, 'weft', 'search', SERVICE.wanted);

  return {
    mode: obstacle ? 'loopback' : 'tun',
    nodes: routers.map(({ address }) => address),
    hops: (await attic.call(traceCommand, { address: garage.address })).hops,
    providers: providers.map(({ address }) => address),
    forwarded: (await relay.call(statsCommand))['switch.forwarded'],
  };
}

/** Quotes a word as it would be typed into a shell. */
function quoted(word: string): string {
  return /^[\w/:.-]+$/.test(word) ? word : `'${word}'`;
}

async function obstacleToTun(lab: Lab): Promise<string | undefined> {
  if (process.getuid?.() !== 0) return 'that needs root';
  if (!existsSync(join(installFolder(), ADDON_FILE))) return 'the addon was not built';
  if (!existsSync('/dev/net/tun')) return 'there is no /dev/net/tun';
  try {
    await lab.addNamespace().output('ping', '-c', '1', '::1');
    return undefined;
  } catch (error) {
    return `that needs iproute2, ping and network namespaces (${messageOf(error).split('\n')[0]})`;
  }
}
