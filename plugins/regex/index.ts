/** docs/discovery.md explains how the parts work together. */
import {
  Backoff,
  awaitStreaming,
  definePlugin,
  runStreaming,
  type NodeId,
  type Scope,
} from '../../core/index.ts';
import { Accepts } from './accept.ts';
import { Announcer } from './announcer.ts';
import type { Regex } from './api.ts';
import { announcementsCommand, manifest, searchCommand, searchText } from './manifest.ts';
import { announceCommanded, announceConfigured } from './owner-patterns.ts';
import { destinationText, policyPattern } from './policy.ts';
import { Search } from './search.ts';

const SEARCH_TIMEOUT_MS = 20_000;
const RETRY_MS = { first: 400, last: 10_000, growth: 1.5 };

export const regex = definePlugin(manifest, (context) => {
  const dht = context.use('dht');
  const accepts = new Accepts(context.use('crypto'), context.use('contacts'));
  const announcer = new Announcer(context, dht, accepts);
  dht.addType(accepts);
  dht.addType(accepts.stateType);

  const serviceFor = (user: Scope): Regex => ({
    policyPattern,
    destinationText,
    announce: (pattern) => announcer.announce(user, pattern, 'plugin'),
    search(text, { timeoutMs = SEARCH_TIMEOUT_MS, until }, onProvider) {
      searchText.parse(text);
      return runStreaming(user, timeoutMs, async (scope) => {
        let isFound = false;
        const report = scope.guard((id: NodeId) => {
          isFound = true;
          onProvider(id.address, id);
        });
        for (const waits = new Backoff(RETRY_MS); ; await scope.sleep(waits.next())) {
          if (announcer.matches(text)) report(context.id);
          await new Search({ context, dht, accepts }, scope, text, report).run();
          if (isFound || until !== 'found') return;
        }
      });
    },
  });
  context.provide('regex', serviceFor);
  context.describe(() => `announces ${announcer.listed.length}`);

  announceConfigured(context, announcer);
  announceCommanded(context, announcer);
  context.handle(announcementsCommand, () => announcer.listed);
  context.handle(searchCommand, async ({ string, timeout }, { scope, emit }) => {
    const found: { address: string }[] = [];
    const running = serviceFor(scope).search(
      string,
      { timeoutMs: timeout * 1000, until: 'found' },
      (address) => {
        found.push({ address });
        emit({ address });
      },
    );
    await awaitStreaming(scope, running);
    return found;
  });
});
