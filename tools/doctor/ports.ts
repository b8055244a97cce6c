import { messageOf, parseHostPort } from '../../core/index.ts';
import { openPlainUdp } from '../../targets/linux/plain-udp.ts';
import { listenAddresses, verdicts, type Finding, type Patient } from './finding.ts';

export async function checkPorts({ config, daemon }: Patient): Promise<Finding[]> {
  const { ok, skipped, warn, fail } = verdicts('ports');
  const addresses = listenAddresses(config).filter((address) => parseHostPort(address).port !== 0);
  if (addresses.length === 0) return [skipped('no fixed UDP port is set')];

  const udp = daemon?.status.plugins.find(({ name }) => name === 'udp');
  const bound = udp?.state === 'running' ? udp.detail.split(/,? /) : [];
  const working: string[] = [];
  const problems: string[] = [];
  for (const address of addresses) {
    const obstacle = bound.includes(address) ? undefined : await obstacleTo(address);
    if (obstacle) problems.push(obstacle);
    else if (daemon && !bound.includes(address)) {
      problems.push(`the daemon has not bound ${address}`);
    } else working.push(address);
  }
  const judge = working.length > 0 ? warn : fail;
  const remedy = 'free the port, or `weft config set udp.listen IP:PORT`; then `weft reload`';
  return [
    ...(working.length > 0
      ? [ok(`${daemon ? 'listening on' : 'free:'} ${working.join(', ')}`)]
      : []),
    ...problems.map((problem) => judge(problem, remedy)),
  ];
}

async function obstacleTo(address: string): Promise<string | undefined> {
  const ignore = (): void => {};
  try {
    const options = {
      ...parseHostPort(address),
      offload: false,
      onPackets: ignore,
      onDrop: ignore,
    };
    (await openPlainUdp(options)).close();
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}
