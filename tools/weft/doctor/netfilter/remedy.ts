/** The commands that let a packet through a chain, in the language of the chain's own program. */
import type { DroppingChain, Table } from './model.ts';

/** What a new rule is to accept. */
export interface AcceptRule {
  readonly input?: string;
  readonly output?: string;
  readonly service?: { readonly protocol: string; readonly port: number };
  readonly onlyReplies?: boolean;
}

export function nameOf({ table, chain }: DroppingChain): string {
  const name = `${table.name} ${chain.name}`;
  return table.program === 'nft' ? name : `${table.program} ${name}`;
}

export function commandFor({ table, chain }: DroppingChain, acceptRule: AcceptRule): string {
  const { service, onlyReplies } = acceptRule;
  const hook = chain.hook ?? '';
  // Not every hook knows both devices, nor does each come after conntrack.
  const input = ['postrouting', 'egress'].includes(hook) ? undefined : acceptRule.input;
  const output = ['prerouting', 'ingress'].includes(hook) ? undefined : acceptRule.output;
  const hasState = onlyReplies && ['input', 'forward', 'output'].includes(hook);
  const words =
    table.program === 'nft'
      ? [
          `nft insert rule ${table.name} ${chain.name}`,
          input && `iifname ${input}`,
          output && `oifname ${output}`,
          service && `${service.protocol} dport ${service.port}`,
          hasState && 'ct state established,related',
          'accept',
        ]
      : [
          table.program,
          table.name !== 'filter' && `-t ${table.name}`,
          `-I ${chain.name}`,
          input && `-i ${input}`,
          output && `-o ${output}`,
          service && `-p ${service.protocol} --dport ${service.port}`,
          hasState && '-m conntrack --ctstate ESTABLISHED,RELATED',
          '-j ACCEPT',
        ];
  return words.filter(Boolean).join(' ');
}

/** Whatever manages a table rewrites it when it reloads. */
export function howToPersist({ name, chains }: Table): string {
  const has = (prefix: string): boolean => [...chains.keys()].some((one) => one.startsWith(prefix));
  if (name === 'inet fw4') return 'to keep that, allow the same in /etc/config/firewall';
  if (name === 'inet firewalld') return "to keep that, allow the same in firewalld's zones";
  if (has('ufw-')) return 'to keep that, add the same to /etc/ufw/before.rules';
  if (has('ufw6-')) return 'to keep that, add the same to /etc/ufw/before6.rules';
  if (has('DOCKER')) return 'Docker set this up, so run the same at each boot';
  return 'and save it';
}
