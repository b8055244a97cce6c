/** How a command's declaration reads on the command line. */
import type { LocalCommand } from './local-command.ts';

/** Whether an argument is given as `--name`, rather than by position. */
export function isFlag({ args, trailing }: LocalCommand, name: string): boolean {
  return args[name].form !== 'required' && name !== trailing;
}

export function requiredArgs({ args }: LocalCommand): string[] {
  return Object.keys(args).filter((name) => args[name].form === 'required');
}

export function usageOf(command: LocalCommand): string {
  const { name, args, trailing } = command;
  const tail = trailing ? [`[${trailing}${args[trailing].form === 'list' ? '..' : ''}]`] : [];
  return [name, ...requiredArgs(command).map((arg) => `<${arg}>`), ...tail].join(' ');
}
