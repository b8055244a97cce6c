export type UciValue = string | readonly string[];

export interface UciWarning {
  readonly line: number;
  readonly message: string;
}

export interface UciOption {
  readonly value: UciValue;
  readonly line: number;
  /** The line of each list item. A plain option counts as one item. */
  readonly itemLines: readonly number[];
}

export interface UciSection {
  readonly type: string;
  readonly name: string | null;
  readonly line: number;
  readonly options: ReadonlyMap<string, UciOption>;
  /** Everything said about the section, with repeated headers and overridden options. */
  readonly statements: readonly Statement[];
}

export interface UciFile {
  readonly text: string;
  readonly sections: readonly UciSection[];
  readonly warnings: readonly UciWarning[];
  readonly lines: readonly LogicalLine[];
}

export const KEYWORDS = ['config', 'option', 'list', 'package'] as const;
export type Keyword = (typeof KEYWORDS)[number];

/** `option NAME VALUE`, `list NAME VALUE`, `package NAME`, or `config TYPE NAME`. */
export interface Statement {
  readonly keyword: Keyword;
  /** The first argument: a name, or a section's type. */
  readonly key: string;
  /** The second argument, or ''. */
  readonly value: string;
  readonly line: number;
  /** The statement as written. */
  readonly source: string;
  /** Where the second argument starts in `source`, if it was written. */
  readonly valueOffset: number | null;
}

/** A line of the file, with any further lines that a quote or a backslash joins to it. */
export interface LogicalLine {
  /** The line as written, with its newline. */
  readonly source: string;
  readonly statements: readonly Statement[];
  /** The blanks and comment after the statements, in a form that may follow any statement. */
  readonly trailer: string;
  /** '' if the file ends first. */
  readonly newline: string;
}
