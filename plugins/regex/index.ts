/** docs/discovery.md explains how the parts work together. */
import {
  Backoff,
  throwIfIncomplete,
  WorkQueue,
  awaitStreaming,
  definePlugin,
  messageOf,
  runStreaming,
  type NodeId,
  type PluginProblem,
  type Scope,
} from '../../core/index.ts';
import { Accepts } from './accept.ts';
import { Announcer, quoted } from './announcer.ts';
import type { Announcement, Regex } from './api.ts';
import { announcementsCommand, manifest, searchCommand, searchText } from './manifest.ts';
import { announceCommanded, announceConfigured } from './owner-patterns.ts';
import { destinationText, policyPattern } from './policy.ts';
import { Search } from './search.ts';

const SEARCH_TIMEOUT_MS = 20_000;
const RETRY_MS = { first: 400, last: 10_000, growth: 1.5 };
const CPU_SHARE = 0.25;

export const regex = definePlugin(manifest, (context) => {
  const dht = context.use('dht');
  const accepts = new Accepts(context.use('crypto'), context.use('contacts'));
  const queue = new WorkQueue(context.scope, context, CPU_SHARE);
  const announcer = new Announcer(context, dht, accepts, queue);
  const shared = { context, dht, accepts, announcer, queue };
  dht.addType(accepts);
  dht.addType(accepts.stateType);

  const refusals = new Set<PluginProblem>();
  context.reportProblems(() => [...refusals]);

  /** A pattern that is refused in the background is reported as a problem until it is withdrawn. */
  const announceFor = (user: Scope, pattern: string): Announcement => {
    const announcement = announcer.announce(user, pattern, 'plugin');
    const scope = user.child();
    scope.defer(announcement.withdraw);
    announcement.published.catch((error: unknown) => {
      const detail = `${quoted(pattern)} is not announced: ${messageOf(error)}`;
      const problem = { detail, remedy: 'give the plugin that announces it a simpler pattern' };
      context.log.warn(detail);
      refusals.add(problem);
      scope.defer(() => refusals.delete(problem));
    });
    return { ...announcement, withdraw: () => scope.close() };
  };

  const serviceFor = (user: Scope): Regex => ({
    policyPattern,
    destinationText,
    announce: (pattern) => announceFor(user, pattern),
    search(text, { timeoutMs = SEARCH_TIMEOUT_MS, until }, onProvider) {
      searchText.parse(text);
      return runStreaming(user, timeoutMs, async (scope, _finish, progress) => {
        let isFound = false;
        const report = scope.guard((id: NodeId) => {
          isFound = true;
          onProvider(id.address, id);
        });
        // Once a whole pass has found nothing, running out of time during another loses nothing.
        let hasSearchedAll = false;
        const onProgress = (incomplete: string | undefined): void => {
          progress.incomplete = hasSearchedAll && !isFound ? undefined : incomplete;
        };
        for (const waits = new Backoff(RETRY_MS); ; await scope.sleep(waits.next())) {
          await new Search(shared, scope, text, report).run(onProgress);
          if (isFound || until !== 'found') return;
          hasSearchedAll = progress.incomplete === undefined;
        }
      });
    },
  });
  context.provide('regex', serviceFor);
  context.describe(() => `announces ${announcer.listed.length}`);

  announceConfigured(context, announcer);
  announceCommanded(context, announcer);
  context.handle(announcementsCommand, () => announcer.listed);
  context.handle(searchCommand, async ({ string, timeout, strict }, { scope, emit }) => {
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
    throwIfIncomplete(running, strict);
    return found;
  });
});
