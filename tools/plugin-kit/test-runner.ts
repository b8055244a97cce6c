/** `weft plugin test`: runs a plugin's test.json against two real daemons on loopback. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as v from 'valibot';
import { UsageError, messageOf } from '../../core/index.ts';
import { parseJson } from '../../targets/linux/files/text-file.ts';
import { Lab, eventually } from '../lab/lab.ts';
import { LabRouter } from '../lab/router.ts';
import { weftCommand } from '../weft/bundle/layout.ts';
import { buildPlugin, readPluginFile } from './build.ts';

const Script = v.strictObject({
  options: v.optional(v.record(v.string(), v.string()), {}),
  steps: v.pipe(
    v.array(
      v.strictObject({
        on: v.picklist(['a', 'b']),
        run: v.array(v.string()),
        expect: v.optional(v.string(), ''),
      }),
    ),
    v.minLength(1),
  ),
});

/** Resolves with the number of steps; rejects at the first that fails. */
export async function testPlugin(folder: string, report: (step: string) => void): Promise<number> {
  const { options, steps } = readScript(folder);
  const { bytes } = await buildPlugin(folder);
  return Lab.with(async (lab) => {
    const file = join(lab.folder, 'package');
    writeFileSync(file, bytes);
    const command = weftCommand();
    const [a, b] = await Promise.all([0, 1].map(() => LabRouter.onLoopback(lab, command)));
    const fill = (text: string): string =>
      text.replaceAll('$a', a.address).replaceAll('$b', b.address);
    const outputOf = async (router: LabRouter, args: readonly string[]): Promise<string> => {
      const { status, stdout, stderr } = await router.weft(...args.map(fill));
      if (status !== 0) throw new Error((stdout + stderr).trim());
      return stdout;
    };

    a.dial(b);
    const settings = Object.entries(options).map(([name, value]) => `--set=${name}=${value}`);
    for (const router of [b, a]) {
      await router.start();
      await outputOf(router, ['plugin', 'install', file, '--grant', 'all', ...settings]);
    }
    for (const { on, run, expect } of steps) {
      const step = `on ${on}: weft ${run.join(' ')}`;
      await eventually(`"${expect}" ${step}`, async () => {
        const output = await outputOf({ a, b }[on], run);
        if (!output.replace(/\s+/g, ' ').includes(fill(expect))) {
          throw new Error(`it printed: ${output.trim()}`);
        }
        return true;
      });
      report(step);
    }
    return steps.length;
  });
}

function readScript(folder: string): v.InferOutput<typeof Script> {
  const text = readPluginFile(folder, 'test.json');
  try {
    return v.parse(Script, parseJson(text));
  } catch (error) {
    throw new UsageError(`test.json is wrong: ${messageOf(error)}`);
  }
}
