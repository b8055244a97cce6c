/** docs/dht.md explains how the parts work together. */
import {
  definePlugin,
  equalBytes,
  formatBytes,
  messageOf,
  parseAddress,
  type PluginProblem,
  type Scope,
  type Services,
  type Settings,
} from '../../core/index.ts';
import type { Dht } from './api.ts';
import { Client } from './client.ts';
import { handleContacts, readContactUrl } from './contact-handlers.ts';
import { HandOver } from './hand-over.ts';
import { KeyHandlers } from './key-handlers.ts';
import { KeySearch } from './key-search.ts';
import { LocalNode } from './local.ts';
import { Maintenance } from './maintenance.ts';
import { manifest } from './manifest.ts';
import { Publications } from './publications.ts';
import { R5n } from './r5n.ts';
import { serve } from './server.ts';
import { SignedValues } from './signed-values.ts';
import { ValueHandlers } from './value-handlers.ts';

export const dht = definePlugin(manifest, (context) => {
  const local = new LocalNode(context);
  let size: Services['size'] | undefined;
  // Another router need not estimate the size; the contacts then give a lower bound.
  const networkSize = (): number => size?.estimate() ?? local.table.good.length + 1;
  const handOver = new HandOver(local);
  const client = new Client(local, new R5n(local, networkSize, () => handOver.schedule()));
  const publications = new Publications(local, client, networkSize);
  const keys = new KeySearch(local, client, publications);
  const maintenance = new Maintenance(local, networkSize);
  serve(local, (address) => handOver.onRestarted(address));

  context.watch('size', (offered, scope) => {
    size = offered;
    scope.defer(() => (size = undefined));
    offered.onShift(() => {
      maintenance.restart();
      publications.republishSoon();
    });
  });
  context.watch('sampling', (sampling, scope) => {
    maintenance.sample = (count) => sampling.group().peek(count);
    scope.defer(() => (maintenance.sample = undefined));
  });

  const serviceFor = (user: Scope): Dht => ({
    addType: (type) => local.types.add(user, type),
    put: async (block, options = {}) => client.put(user, local.sign(block, options), options),
    publish: (block, options) => publications.add(user, block, options),
    get: (options, onResult) => client.get(user, options, onResult),
    keepSigned: (name, value) => new SignedValues(local, serviceFor(user), user).keep(name, value),
    async getSigned(owner, name) {
      const values = new SignedValues(local, serviceFor(user), user);
      return (await values.newest(parseAddress(owner), name))?.value;
    },
    register: (key, data) => keys.register(user, key, data),
    find: (query, onResult) => keys.find(user, query, onResult),
    monitor({ type, key }, listener) {
      const scope = user.child();
      local.monitorEvents.on(scope, (event) => {
        const isOfType = (type ?? event.type) === event.type;
        if (isOfType && equalBytes(key ?? event.key, event.key)) listener(event);
      });
      return () => scope.close();
    },
  });
  const own = serviceFor(context.scope);
  const values = new ValueHandlers(local, own);
  const registrations = new KeyHandlers(local, own);
  handleContacts(local, own, maintenance);

  let unusableUrls: PluginProblem[] = [];
  context.reportProblems(() => unusableUrls);
  const configure = ({ options, sections }: Settings<typeof manifest>): void => {
    local.store.resize(options.storage * 1024);
    unusableUrls = [];
    local.bootstrap = options.bootstrap.flatMap((url, index) => {
      try {
        return readContactUrl(local, url);
      } catch (error) {
        context.log.warn(`bootstrap: ${messageOf(error)}`);
        unusableUrls.push({
          detail: `bootstrap URL ${index + 1}: ${messageOf(error)}`,
          remedy: 'copy it again from `weft dht contact`',
        });
        return [];
      }
    });
    values.configured.update(sections.publish);
    registrations.configure(sections.register);
  };
  configure(context);
  context.onReconfigure(configure);
  context.provide('dht', serviceFor);
  context.describe(
    () =>
      `${local.table.good.length} contacts, holds ${formatBytes(local.store.bytes)}, publishes ${publications.count}`,
  );
});
