/** What a build is asked for, and what the maker for each runtime gives back. */
import { UsageError } from '../../core/index.ts';
import type { Program } from '../../firmware/packages/contents.ts';
import { runsNode, type BuildTarget, type RuntimeName } from '../../targets/builds.ts';
import type { Sizes } from './router-bundle.ts';

export interface BuildOptions {
  readonly target: BuildTarget;
  readonly runtime: RuntimeName;
  readonly arch: string;
  readonly release: number;
  readonly cc: string | null;
  readonly node: string | null;
  readonly libraries: readonly string[];
  progress(this: void, message: string): void;
}

export interface MadeProgram {
  readonly program: Program;
  readonly sizes: Sizes;
}

/** Node is the default wherever it runs. */
export function chooseRuntime(
  { name, cpu }: BuildTarget,
  args: Pick<BuildOptions, 'node' | 'libraries'> & { readonly runtime: RuntimeName | null },
): RuntimeName {
  const hasNodeFlags = args.node !== null || args.libraries.length > 0;
  if (!runsNode(cpu) && (args.runtime === 'node' || hasNodeFlags)) {
    throw new UsageError(
      `Node does not run on MIPS, or on ARM without an FPU, so ${name} is built on QuickJS; ` +
        'leave out --runtime node, --node and --libraries',
    );
  }
  if (args.runtime === 'quickjs' && hasNodeFlags) {
    throw new UsageError('--node and --libraries are for --runtime node; QuickJS needs neither');
  }
  return args.runtime ?? (runsNode(cpu) ? 'node' : 'quickjs');
}
