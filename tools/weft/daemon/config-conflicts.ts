/**
 * Finds what two sections both claim, and what one plugin's section asks of another plugin. None of
 * it keeps a daemon from starting the rest: a bad service must not take the good ones with it.
 */
import {
  SectionReader,
  checkConfig,
  formatHostPort,
  ipFamily,
  isMeshAddress,
  messageOf,
  parseHostPort,
  pluginSection,
  type Config,
  type HostPort,
  type Manifest,
  type Problem,
  type UciFile,
} from '../../../core/index.ts';
import { Policy } from '../../../plugins/exit/policy.ts';
import { policyPattern } from '../../../plugins/regex/policy.ts';
import { engineCrypto } from '#crypto';

const PROTOCOLS = ['tcp', 'udp'] as const;
type Protocol = (typeof PROTOCOLS)[number];

/** What each plugin's `listen` option binds. */
const LISTENS_BY: Partial<Record<string, readonly Protocol[]>> = {
  udp: ['udp'],
  tcp: ['tcp'],
  websocket: ['tcp'],
  bootstrap: ['tcp'],
  metrics: ['tcp'],
  dns: ['udp', 'tcp'],
};

/** These plugins check their own addresses for overlap, and run with those that bind. */
const CHECK_OWN_LISTENERS = ['udp', 'tcp', 'websocket'];

/** These plugins create the interface that their `device` option names. */
export const MAKE_DEVICES = ['tun', 'exit', 'vpn', 'tunnel', 'dns'];

const ALL_ADDRESSES = ['0.0.0.0', '::'];

/** A section that may claim a port, device or name: a plugin's own, or one that it declares. */
interface Claimant {
  readonly plugin: string;
  readonly type: string;
  readonly line: number;
  readonly values: Readonly<Record<string, unknown>>;
}

interface Binding extends HostPort {
  readonly protocol: Protocol;
  readonly by: Claimant;
}

/** As `checkConfig`, with the conflicts among its problems. */
export function checkWholeConfig(
  file: UciFile,
  manifests: readonly Manifest[],
): ReturnType<typeof checkConfig> {
  const checked = checkConfig(file, manifests, engineCrypto);
  const problems = [...checked.problems, ...findConflicts(file, checked.config, manifests)];
  return { ...checked, problems: problems.sort((a, b) => a.line - b.line) };
}

/** A value that is missing or not valid is null here, and claims nothing. */
function findConflicts(file: UciFile, config: Config, manifests: readonly Manifest[]): Problem[] {
  const claimants = claimantsIn(file, config);
  const services = claimants.filter(({ type }) => type === 'service');
  return [
    ...sharedPorts(claimants),
    ...sharedDevices(claimants),
    ...sharedServiceNames(services),
    ...badPatterns(claimants, manifests),
    ...forwardsWithoutPort(claimants),
  ];
}

/** Sorted by line, so that a conflict is reported on the later of two sections. */
function claimantsIn(file: UciFile, { plugins }: Config): Claimant[] {
  const enabled = file.sections.filter((section) => new SectionReader().isEnabled(section));
  const claimants = plugins.flatMap(({ name: plugin, options, sections }) => [
    { plugin, type: 'plugin', line: pluginSection(file, plugin)?.line ?? 0, values: options },
    ...Object.entries(sections).flatMap(([type, all]) => {
      const written = enabled.filter((section) => section.type === type);
      return all.map((values, index) => ({ plugin, type, line: written[index].line, values }));
    }),
  ]);
  return claimants.sort((a, b) => a.line - b.line);
}

function problemOf({ plugin, line }: Claimant, message: string): Problem {
  return { plugin, line: Math.max(line, 1), message };
}

/** The name has no line number, since an edit that moves a line must not seem to add a problem. */
function nameOf({ plugin, type }: Claimant): string {
  return type === 'plugin' ? `plugin "${plugin}"` : `a ${type}`;
}

function clashes<T>(items: readonly T[], clash: (a: T, b: T) => boolean): [T, T][] {
  return items.flatMap((later, index): [T, T][] => {
    const earlier = items.find((other, at) => at < index && clash(other, later));
    return earlier ? [[earlier, later]] : [];
  });
}

function bindingsOf(by: Claimant): Binding[] {
  const { plugin, type, values } = by;
  const own = type === 'plugin' ? LISTENS_BY[plugin] : undefined;
  const protocols =
    type === 'forward' ? PROTOCOLS.filter((one) => one === values.protocol) : (own ?? []);
  const addresses = [values.listen].flat().filter((one) => typeof one === 'string');
  return protocols.flatMap((protocol) =>
    addresses.map((url) => ({ ...parseHostPort(url.replace(/^\w+:\/\//, '')), protocol, by })),
  );
}

function overlap(a: Binding, b: Binding): boolean {
  if (a.protocol !== b.protocol || a.port !== b.port || a.port === 0) return false;
  if (a.by === b.by && CHECK_OWN_LISTENERS.includes(a.by.plugin)) return false;
  const hasWildcard = ALL_ADDRESSES.includes(a.host) || ALL_ADDRESSES.includes(b.host);
  return a.host === b.host || (hasWildcard && ipFamily(a.host) === ipFamily(b.host));
}

function sharedPorts(claimants: readonly Claimant[]): Problem[] {
  return clashes(claimants.flatMap(bindingsOf), overlap).map(([first, second]) =>
    problemOf(
      second.by,
      `${nameOf(second.by)} cannot listen on ${second.protocol.toUpperCase()} ` +
        `${formatHostPort(second)}, since ${nameOf(first.by)} listens on ${formatHostPort(first)}.`,
    ),
  );
}

function sharedDevices(claimants: readonly Claimant[]): Problem[] {
  const makers = claimants.filter(
    ({ plugin, type, values }) =>
      type === 'plugin' && MAKE_DEVICES.includes(plugin) && values.device,
  );
  return clashes(makers, (a, b) => a.values.device === b.values.device).map(([first, second]) =>
    problemOf(
      second,
      `${nameOf(second)} needs a device of its own: ${nameOf(first)} has ${String(first.values.device)}.`,
    ),
  );
}

function sharedServiceNames(services: readonly Claimant[]): Problem[] {
  const isSame = ({ values: a }: Claimant, { values: b }: Claimant): boolean =>
    a.name !== null && a.name === b.name && a.protocol === b.protocol;
  return clashes(services, isSame).map(([, second]) =>
    problemOf(second, `an earlier service has the name "${String(second.values.name)}".`),
  );
}

/** What services and exits would announce. A build may lack "regex", so its manifest is asked. */
function badPatterns(claimants: readonly Claimant[], manifests: readonly Manifest[]): Problem[] {
  const sections = manifests.find(({ name }) => name === 'regex')?.sections;
  const patternType = sections?.announce.options.pattern.type;
  return claimants.flatMap((claimant) => {
    const { plugin, values } = claimant;
    const isExit = plugin === 'exit' && !Object.values(values).flat().includes(null);
    try {
      if (isExit) patternType?.parse(policyPattern(new Policy(values as never).announced));
      else if (typeof values.announce === 'string') patternType?.parse(values.announce);
      return [];
    } catch (error) {
      const subject = isExit ? 'the policy cannot be announced' : 'announce';
      return problemOf(claimant, `${subject}: ${messageOf(error)}`);
    }
  });
}

function forwardsWithoutPort(claimants: readonly Claimant[]): Problem[] {
  return claimants
    .filter(({ type, values }) => type === 'forward' && values.port === null)
    .filter(({ values }) => isMeshAddress(String(values.target)))
    .map((forward) =>
      problemOf(
        forward,
        `"port" must name the service to reach at ${String(forward.values.target)}.`,
      ),
    );
}
