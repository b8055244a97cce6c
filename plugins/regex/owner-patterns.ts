/**
 * The patterns that the node's owner announces, in the config or by command. One that is refused at
 * the start only earns a warning: were the plugin to fail, nothing could be withdrawn to make room.
 */
import * as v from 'valibot';
import {
  Reconciler,
  UsageError,
  didYouMean,
  field,
  messageOf,
  type StateFormat,
} from '../../core/index.ts';
import {
  ignoreWithdrawal,
  quoted,
  type Announcer,
  type Context,
  type OwnAnnouncement,
} from './announcer.ts';
import { MAX_ANNOUNCEMENTS, TOO_MANY, announceCommand, withdrawCommand } from './manifest.ts';
import { MAX_PATTERN_LENGTH } from './parse.ts';

/** A "did you mean" takes time and memory quadratic in the length. */
const MAX_GUESSED_LENGTH = 100;

const FORMAT: StateFormat<{ patterns: string[] }> = {
  version: 1,
  schema: v.object({ patterns: field.list(field.text(MAX_PATTERN_LENGTH), MAX_ANNOUNCEMENTS) }),
};

export function announceConfigured(context: Context, announcer: Announcer): void {
  let problem: string | undefined;
  const reportRefusal = (error: unknown): void => {
    problem = `not all patterns of the config are announced: ${messageOf(error)}`;
    context.log.warn(problem);
  };
  const configured = new Reconciler((pattern: string) => {
    const { accepted, withdraw } = announcer.announce(context.scope, pattern, 'config');
    accepted.catch(ignoreWithdrawal).catch(reportRefusal);
    return withdraw;
  });
  const configure = ({ sections }: Pick<Context, 'sections'>): void => {
    problem = undefined;
    try {
      configured.update(sections.announce.map(({ pattern }) => pattern));
    } catch (error) {
      reportRefusal(error);
    }
  };
  configure(context);
  context.onReconfigure(configure);
  context.reportProblems(() =>
    problem ? [{ detail: problem, remedy: 'delete or join some `announce` sections' }] : [],
  );
}

/** Patterns announced by command are saved, so they survive a restart. */
export function announceCommanded(context: Context, announcer: Announcer): void {
  const state = context.use('state');
  const commanded = new Map<string, OwnAnnouncement>();
  /** The saved patterns. One that cannot be announced stays here until it is withdrawn. */
  let patterns = state.load(FORMAT)?.patterns ?? [];
  const save = (changed: string[]): void => {
    if (changed.length > MAX_ANNOUNCEMENTS) throw new UsageError(TOO_MANY);
    state.save(FORMAT, { patterns: changed });
    patterns = changed;
  };
  const end = (pattern: string): void => {
    commanded.get(pattern)?.withdraw();
    commanded.delete(pattern);
  };
  const start = async (pattern: string): Promise<void> => {
    const announcement =
      commanded.get(pattern) ?? announcer.announce(context.scope, pattern, 'command');
    commanded.set(pattern, announcement);
    try {
      await announcement.accepted;
    } catch (error) {
      if (commanded.get(pattern) === announcement) end(pattern);
      throw error;
    }
  };

  for (const pattern of patterns) {
    start(pattern)
      .catch(ignoreWithdrawal)
      .catch((error: unknown) => {
        context.log.warn(`${quoted(pattern)} is no longer announced: ${messageOf(error)}`);
      });
  }
  context.reportProblems(() =>
    patterns
      .filter((pattern) => !commanded.has(pattern))
      .map((pattern) => ({
        detail: `${quoted(pattern)} is saved, but could not be announced`,
        remedy: '`weft announce` it again, which says why, or `weft withdraw` it',
      })),
  );

  context.handle(announceCommand, async ({ pattern }) => {
    await start(pattern);
    try {
      if (!patterns.includes(pattern)) save([...patterns, pattern]);
    } catch (error) {
      end(pattern);
      throw error;
    }
    return { pattern };
  });

  context.handle(withdrawCommand, ({ pattern }) => {
    if (commanded.has(pattern) || patterns.includes(pattern)) {
      save(patterns.filter((other) => other !== pattern));
      end(pattern);
    } else if (!announcer.listed.some((listed) => listed.pattern === pattern)) {
      const guess = pattern.length <= MAX_GUESSED_LENGTH && didYouMean(pattern, patterns);
      throw new UsageError(`that is not announced.${guess || ' See `weft announcements`.'}`);
    }
    const remaining = announcer.listed.find((listed) => listed.pattern === pattern);
    if (remaining) {
      const where = remaining.source === 'config' ? 'the config' : 'a plugin';
      throw new Error(`that is still announced by ${where}, and must be ended there`);
    }
    return { pattern };
  });
}
