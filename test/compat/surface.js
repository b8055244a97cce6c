/** All that programs and scripts rely on, one promise a line. */
import { join } from 'node:path';
import ts from 'typescript';
import { COMMANDS } from '../../tools/commands.ts';
import { SECTION_TYPES } from '../../tools/weft/cli/config-view.ts';
import { usageOf } from '../../tools/weft/cli/usage.ts';
import { COMMAND_TABLE } from '../../tools/weft/daemon/command-table.ts';
import { FIRMWARE_OPTIONS } from '../../tools/firmware/manifest.ts';
import { MANIFESTS } from '../../tools/weft/bundle/plugins.ts';
import { CAPABILITIES } from '../../tools/weft/sandbox/declaration.ts';
import { ROOT } from '../support/lab.js';

/** The types that plugins and clients are written against, by their files. */
const API = {
  'tools/weft/sandbox/guest/api.ts': ['Weft', 'Channel', 'DhtOptions', 'BlockType'],
  'core/kernel/manifest.ts': ['Manifest', 'PluginContext', 'Services', 'Capabilities'],
  'tools/weft/client.ts': ['WeftClient', 'CallOptions'],
};
const DEFINERS = ['defineCommand', 'defineLocalCommand'];
const MAX_DEPTH = 4;

function optionLines(owner, options = {}) {
  const needed = Object.keys(options).filter(
    (name) => options[name].form === 'required' || options[name].needsItem,
  );
  const each = Object.entries(options).flatMap(([name, { type, form, defaults }]) => [
    `${owner} ${name}: ${form === 'list' ? 'list' : 'one'} = ${JSON.stringify(defaults)}`,
    ...(type.choices ?? type.name.split(', ')).map((kind) => `${owner} ${name} takes ${kind}`),
  ]);
  return [`${owner} requires: ${needed.join(', ') || 'nothing'}`, ...each];
}

function declaredLines() {
  return [
    ...[...SECTION_TYPES].flatMap(([type, { options }]) => optionLines(`config ${type}`, options)),
    ...MANIFESTS.flatMap(({ name, options, runsByDefault = false }) => [
      `config plugin ${name} runs by default: ${runsByDefault}`,
      ...optionLines(`config plugin ${name}`, options),
    ]),
    ...optionLines('config firmware', FIRMWARE_OPTIONS),
    ...COMMANDS.flatMap((command) => [
      `weft ${usageOf(command)}`,
      ...optionLines(`weft ${command.name}`, command.args),
    ]),
    ...Object.values(COMMAND_TABLE).flatMap(({ name, args }) =>
      optionLines(`control ${name}`, args),
    ),
    ...CAPABILITIES.map((name) => `sandbox capability ${name}`),
  ];
}

function typeLines(checker, type, path, depth = 0) {
  const inner = (one, suffix) => typeLines(checker, one, path + suffix, depth + 1);
  if (checker.isArrayType(type)) {
    return typeLines(checker, checker.getTypeArguments(type)[0], `${path}[]`, depth);
  }
  if (type.isUnion() && !(type.flags & ts.TypeFlags.Boolean)) {
    return type.types.flatMap((one) => typeLines(checker, one, path, depth));
  }
  const members =
    type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection) ? type.getProperties() : [];
  const isOwn = ({ declarations: [first] = [] }) =>
    first &&
    !first.getSourceFile().fileName.includes('node_modules') &&
    !(ts.getCombinedModifierFlags(first) & ts.ModifierFlags.Private);
  if (!members.some(isOwn) || depth === MAX_DEPTH) {
    const text = checker.typeToString(type, undefined, ts.TypeFormatFlags.NoTruncation);
    return text === 'undefined' ? [] : [`${path}: ${text}`];
  }
  return members
    .filter(isOwn)
    .flatMap((member) => inner(checker.getTypeOfSymbol(member), `.${member.name}`));
}

/** The fields that `--json` and the control API give. */
function resultLines(checker, node) {
  const lines = [];
  if (ts.isCallExpression(node) && DEFINERS.includes(node.expression.getText())) {
    const name = node.arguments[0].properties?.find((one) => one.name?.getText() === 'name');
    const [, result, event] = checker.getTypeAtLocation(node).typeArguments ?? [];
    const command = name?.initializer?.text;
    if (command && result) lines.push(...typeLines(checker, result, `json ${command} result`));
    if (command && event) lines.push(...typeLines(checker, event, `json ${command} event`));
  }
  node.forEachChild((child) => void lines.push(...resultLines(checker, child)));
  return lines.filter((line) => !/: (never|unknown)$/.test(line));
}

function typedLines() {
  const { options } = ts.getParsedCommandLineOfConfigFile(join(ROOT, 'tsconfig.json'), {}, ts.sys);
  const entries = ['tools/commands.ts', ...Object.keys(API)].map((file) => join(ROOT, file));
  const program = ts.createProgram(entries, options);
  const checker = program.getTypeChecker();
  const exportedLines = ([file, names]) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(join(ROOT, file))))
      .filter(({ name }) => names.includes(name))
      .flatMap((one) =>
        typeLines(checker, checker.getDeclaredTypeOfSymbol(one), `api ${one.name}`),
      );
  const own = program.getSourceFiles().filter(({ fileName }) => !fileName.includes('node_modules'));
  return [
    ...Object.entries(API).flatMap(exportedLines),
    ...own.flatMap((file) => resultLines(checker, file)),
  ];
}

export function surface({ nodes }) {
  const counters = nodes.flatMap(({ node }) => Object.keys(node.runtime.counters.snapshot()));
  const lines = [...declaredLines(), ...typedLines(), ...counters.map((name) => `counter ${name}`)];
  return [...new Set(lines)].sort();
}
