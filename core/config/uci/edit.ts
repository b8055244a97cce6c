/** Each edit returns a newly parsed file. Look a section up again in it before the next edit. */
import { UsageError } from '../../util/errors.ts';
import { findMalformed } from '../../util/text-file.ts';
import type { Statement, UciFile, UciSection, UciValue } from './model.ts';
import { parseUci } from './read.ts';
import { appendSection, linesAround, splice, type Change, type Changes } from './splice.ts';
import {
  formatAssignment,
  formatHeader,
  formatOption,
  isName,
  isType,
  NAME_RULE,
  quote,
  TYPE_RULE,
} from './syntax.ts';

const REMOVE: Change = { source: null };
const REMOVE_BUT_KEEP_COMMENT: Change = { source: null, keepsComment: true };

/** An array makes a list. UCI has no empty lists, so an empty array leaves no option. */
export function setOption(
  file: UciFile,
  section: UciSection,
  name: string,
  value: UciValue,
): UciFile {
  checkOption(name, value);
  const statements = statementsOf(file, section, name);
  if (statements.length === 0) {
    return insertAfter(file, section.statements, formatOption(name, value));
  }

  const changes = changeAll(statements, REMOVE_BUT_KEEP_COMMENT);
  if (typeof value === 'string') {
    changes.set(statements[0], { source: restate(statements[0], 'option', value) });
  } else {
    placeItems(changes, statements, value);
  }
  return apply(file, changes);
}

/** As with `uci add_list`, a plain option becomes the first item. */
export function addListItem(
  file: UciFile,
  section: UciSection,
  name: string,
  value: string,
): UciFile {
  checkOption(name, [value]);
  const statements = statementsOf(file, section, name);
  const anchors = statements.length > 0 ? statements : section.statements;
  return insertAfter(file, anchors, formatOption(name, [value]));
}

/** Removes every item equal to `value`. A plain option counts as a list of one. */
export function deleteListItem(
  file: UciFile,
  section: UciSection,
  name: string,
  value: string,
): UciFile {
  const statements = statementsOf(file, section, name);
  const items = [section.options.get(name)?.value ?? []].flat();
  if (!items.includes(value)) return apply(file, new Map());

  const changes = changeAll(statements, REMOVE);
  const remaining = items.filter((item) => item !== value);
  placeItems(changes, statements, remaining);
  return apply(file, changes);
}

export function deleteOption(file: UciFile, section: UciSection, name: string): UciFile {
  return apply(file, changeAll(statementsOf(file, section, name), REMOVE));
}

export function addSection(
  file: UciFile,
  type: string,
  name: string | null,
  options: Iterable<readonly [string, UciValue]> = [],
): UciFile {
  if (!isType(type)) throw new UsageError(`invalid section type. ${TYPE_RULE}`);
  if (name !== null) {
    checkName('section', name);
    if (file.sections.some((section) => section.name === name)) {
      const remedy = 'Choose another name, or delete that section first.';
      throw new UsageError(`there is already a section called "${name}". ${remedy}`);
    }
  }
  const statements = [...new Map(options)].flatMap(([key, value]) => {
    checkOption(key, value);
    return formatOption(key, value);
  });
  return parseUci(appendSection(file, formatHeader(type, name), statements));
}

/** Comments above the header or below the last option stay: they may be about something else. */
export function deleteSection(file: UciFile, section: UciSection): UciFile {
  checkOwner(file, section);
  const lines = linesAround(file, new Set(section.statements));
  return parseUci(splice(file, changeAll(section.statements, REMOVE), lines));
}

/** Leaves items that are already listed on their own lines, next to their own comments. */
function placeItems(
  changes: Map<Statement, Change>,
  statements: readonly Statement[],
  items: readonly string[],
): void {
  const oldItems = statements.map((statement) => statement.value);
  let lastKept = -1;
  let unplaced: string[] = [];
  for (const item of items) {
    const index = oldItems.indexOf(item, lastKept + 1);
    if (index < 0) {
      unplaced.push(item);
      continue;
    }
    const statement = statements[index];
    const before = formatOption(statement.key, unplaced);
    changes.set(statement, { before, source: restate(statement, 'list', item) });
    lastKept = index;
    unplaced = [];
  }
  if (unplaced.length === 0) return;

  const anchor = statements[Math.max(lastKept, 0)];
  const [first, ...rest] = unplaced;
  const change: Change =
    lastKept < 0
      ? { source: restate(anchor, 'list', first), after: formatOption(anchor.key, rest) }
      : { ...changes.get(anchor), after: formatOption(anchor.key, unplaced) };
  changes.set(anchor, change);
}

/** Keeps as much of the statement's spelling and spacing as it can. */
function restate(statement: Statement, keyword: 'option' | 'list', value: string): string {
  if (statement.keyword !== keyword || statement.valueOffset === null) {
    return formatAssignment(keyword, statement.key, value);
  }
  if (statement.value === value) return statement.source;
  return statement.source.slice(0, statement.valueOffset) + quote(value);
}

function insertAfter(file: UciFile, statements: readonly Statement[], after: string[]): UciFile {
  return apply(file, changeAll(statements.slice(-1), { after }));
}

function changeAll(statements: readonly Statement[], change: Change): Map<Statement, Change> {
  return new Map(statements.map((statement) => [statement, change]));
}

function apply(file: UciFile, changes: Changes): UciFile {
  return parseUci(splice(file, changes));
}

/** Includes overridden statements, which would take effect if only the last one were removed. */
function statementsOf(file: UciFile, section: UciSection, name: string): Statement[] {
  checkOwner(file, section);
  checkName('option', name);
  return section.statements.filter(({ keyword, key }) => keyword !== 'config' && key === name);
}

function checkOwner(file: UciFile, section: UciSection): void {
  if (file.sections.includes(section)) return;
  throw new Error('the section is from another version of the file; find it again after an edit');
}

function checkName(kind: 'section' | 'option', name: string): void {
  if (!isName(name)) throw new UsageError(`invalid ${kind} name. ${NAME_RULE}`);
}

function checkOption(name: string, value: UciValue): void {
  checkName('option', name);
  if (value === '') {
    throw new UsageError(`"${name}" cannot be empty in a UCI file. Delete the option instead.`);
  }
  for (const item of [value].flat()) {
    if (item.includes('\0')) {
      throw new UsageError(`the value of "${name}" contains a NUL byte. Remove it.`);
    }
    if (findMalformed(item) >= 0) {
      throw new UsageError(`the value of "${name}" is not valid Unicode. Give it as UTF-8.`);
    }
  }
}
