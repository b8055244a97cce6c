/** Contacts as URLs: `weft dht contact`, `bootstrap`, and the option of that name. */
import {
  UsageError,
  awaitStreaming,
  fromHex,
  parseAddress,
  toHex,
  type Contact,
} from '../../core/index.ts';
import type { Dht } from './api.ts';
import { URL_PREFIX, bootstrapCommand, contactCommand } from './commands.ts';
import { kademliaIdOf } from './distance.ts';
import type { LocalNode } from './local.ts';
import type { Maintenance } from './maintenance.ts';

/** The version of the URL's format. */
const VERSION = '1/';

export function readContactUrl({ contactType }: LocalNode, url: string): Contact {
  const contact = contactType.read(fromHex(url.slice(URL_PREFIX.length + VERSION.length)));
  if (contact) return contact;
  throw new UsageError('the contact URL is damaged, or its node speaks another protocol version');
}

export function handleContacts(local: LocalNode, dht: Dht, maintenance: Maintenance): void {
  const { context, contactType } = local;

  context.handle(contactCommand, async ({ address: given }, { scope }) => {
    const address = await context.use('names').resolve(given ?? context.id.address);
    let url: string | undefined;
    const options = { type: contactType.name, key: kademliaIdOf(parseAddress(address)) };
    const running = dht.get(options, ({ data }) => (url = URL_PREFIX + VERSION + toHex(data)));
    await awaitStreaming(scope, running);
    if (running.incomplete) throw new Error(`${address} was not found: ${running.incomplete}`);
    if (url === undefined) {
      throw new Error(
        `${address} was not found; it must be running the dht plugin, and not be a leaf`,
      );
    }
    return { address, url };
  });

  context.handle(bootstrapCommand, async ({ url }) => {
    const contact = readContactUrl(local, url);
    if (!(await maintenance.ping(contact))) {
      throw new Error(`${contact.id.address} does not answer over the mesh`);
    }
    maintenance.restart();
    return { address: contact.id.address };
  });
}
