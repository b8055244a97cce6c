/** What a sandboxed plugin costs a relay: memory, over many reloads too, and delay when it misbehaves. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pingCommand, statusCommand } from '../../core/index.ts';
import { reloadCommand } from '../weft/daemon/commands.ts';
import { Lab, eventually } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { IDLE_MS } from './measure.ts';
import { maxMemoryMib, type Figure } from './probes.ts';
import { WEFT } from './tunnels.ts';

const RELOADS = { all: 600, betweenReadings: 200 };
const FAULTS = {
  loop: 'for (;;);',
  grow: 'for (const all = []; ; ) all.push({ all });',
  fail: 'throw new Error("on purpose");',
  flood: 'for (;;) weft.log.debug("x");',
};

export function measureSandbox(): Promise<Figure[]> {
  return Lab.with(async (lab) => {
    const routers = await Promise.all([0, 1, 2].map(() => LabRouter.onLoopback(lab, WEFT)));
    const [from, relay, to] = routers;
    for (const end of [from, to]) end.dial(relay);
    await Promise.all(routers.map((router) => router.start()));
    await eventually(
      'a first ping',
      async () => (await from.weft('ping', to.address)).status === 0,
    );
    const figures: Figure[] = [];
    const recordMemory = async (when: string): Promise<void> => {
      await sleep(IDLE_MS);
      figures.push([`Sandbox, ${when}, MiB`, maxMemoryMib([relay.daemon!], 'VmRSS')]);
    };
    const setMode = (mode: string): Promise<unknown> => {
      writeFileSync(relay.config, config);
      relay.add('plugin', 'probe', { mode });
      return relay.call(reloadCommand);
    };

    await recordMemory('no plugin');
    await relay.weft('plugin', 'install', await buildProbe(lab), '--grant', 'all');
    await recordMemory('one plugin');
    const config = readFileSync(relay.config);
    for (let i = 1; i <= RELOADS.all; i++) {
      await setMode(String(i));
      if (i % RELOADS.betweenReadings === 0) await recordMemory(`${i} reloads`);
    }

    let slowestPingMs = 0;
    for (const fault of Object.keys(FAULTS)) {
      const pinging = from.call(pingCommand, { address: to.address, count: 300, interval: 0.01 });
      await setMode(fault);
      const { sent, received, rttMs } = await pinging;
      const { plugins } = await relay.call(statusCommand);
      if (!plugins.find(({ name }) => name === 'probe')?.failures) {
        throw new Error(`"${fault}" went unnoticed`);
      }
      slowestPingMs = Math.max(slowestPingMs, received === sent ? rttMs!.max : Infinity);
    }
    return [...figures, ['Ping past a bad plugin, ms', slowestPingMs]];
  });
}

async function buildProbe(lab: Lab): Promise<string> {
  const folder = join(lab.folder, 'probe');
  const options = { mode: { type: 'text', help: '' } };
  const manifest = { name: 'probe', api: 1, summary: '', capabilities: ['log', 'timers'], options };
  const cases = Object.entries(FAULTS).map(
    ([name, code]) => `if (weft.options.mode === '${name}') { ${code} }`,
  );
  mkdirSync(folder);
  writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest));
  writeFileSync(
    join(folder, 'index.ts'),
    `export default (weft) => void weft.timers.after(0, () => { ${cases.join('\n')} });`,
  );
  await lab.loopback.output(...WEFT, 'plugin', 'build', folder, '--out', `${folder}.weft`);
  return `${folder}.weft`;
}
