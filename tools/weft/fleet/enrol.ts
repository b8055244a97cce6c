/** Writes a fleet's admin and first records into a node's config. */
import * as v from 'valibot';
import {
  UsageError,
  addListItem,
  addSection,
  decodeText,
  deleteOption,
  optional,
  pluginSection,
  setOption,
  types,
  type UciSection,
} from '../../../core/index.ts';
import type { Enrolment } from '../../../plugins/fleet/manifest.ts';
import { SAVED } from '../commands/config.ts';
import { defineLocalCommand } from '../cli/local-command.ts';
import type { ConfigFile } from '../daemon/config-file.ts';
import { tryParseJson } from '../files/json.ts';

const MAX_ENROLMENT_BYTES = 64 << 10;
const EnrolmentJson = v.object({ admin: v.string(), records: v.array(v.string()) });

export const enrolCommand = defineLocalCommand({
  name: 'fleet enrol',
  summary: 'Join a fleet, by what `fleet certify` printed, on standard input',
  args: { 'ssh-port': optional(types.integer(0, 65_535), 'Where the SSH server listens here.') },
  needsFullShell: true,
  async run(args, { config, readInput }) {
    const text = decodeText(await readInput(MAX_ENROLMENT_BYTES));
    const enrolment = tryParseJson(text);
    if (!v.is(EnrolmentJson, enrolment)) {
      throw new UsageError('the input is not what `weft fleet certify` prints');
    }
    await enrol(config, enrolment, args['ssh-port']);
    return { admin: enrolment.admin };
  },
  show: () => SAVED,
});

export async function enrol(
  config: ConfigFile,
  { admin, records }: Enrolment,
  sshPort: number | null = null,
): Promise<void> {
  await config.edit((whole) => {
    const present = pluginSection(whole, 'fleet')?.options.get('admin')?.value ?? admin;
    if (present !== admin) {
      throw new Error('it is in another fleet; `weft config delete fleet` there leaves that');
    }
    let file = pluginSection(whole, 'fleet') ? whole : addSection(whole, 'plugin', 'fleet', []);
    const section = (): UciSection => pluginSection(file, 'fleet')!;
    file = setOption(file, section(), 'admin', admin);
    if (sshPort !== null) file = setOption(file, section(), 'ssh_port', String(sshPort));
    for (const name of ['enabled', 'record']) {
      if (section().options.has(name)) file = deleteOption(file, section(), name);
    }
    for (const record of [...records].sort()) file = addListItem(file, section(), 'record', record);
    return file;
  });
}
