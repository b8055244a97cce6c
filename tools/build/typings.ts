/** Declaration files for what the package exports. */
import { join, relative } from 'node:path';
import ts from 'typescript';
import { file, type File } from '../../firmware/tree.ts';

/** Each file gets the path of its source, under `types/`. */
export function typings(root: string, entries: readonly string[]): File[] {
  const program = ts.createProgram(
    entries.map((entry) => join(root, entry)),
    {
      strict: true,
      target: ts.ScriptTarget.ES2022,
      lib: ['lib.es2023.d.ts'],
      module: ts.ModuleKind.ESNext,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
      allowImportingTsExtensions: true,
      types: ['node'],
      declaration: true,
      emitDeclarationOnly: true,
      noCheck: true,
    },
  );
  const files: File[] = [];
  const { diagnostics } = program.emit(undefined, (path, text) =>
    files.push(file(join('types', relative(root, path)), text)),
  );
  const problem = diagnostics.at(0);
  if (problem) throw new Error(ts.flattenDiagnosticMessageText(problem.messageText, '\n'));
  return files;
}
