import { SYNTAX } from '../../../sql/syntax';
import { tokenize } from '../../../sql/tokenize';
import { EditedText, TRANSACTION_TIME } from './edits';
import { type Rewrite, type RewriteContext, rewriteOf, rewriteOfBody } from './rewrite';

/** A function or a procedure as the catalog lists it. */
export interface RoutineRow {
  id: string;
  name: string;
  language: string;
  /** Empty for a body in standard SQL, which is stored parsed. */
  body: string;
  /** Its CREATE OR REPLACE, if it is in SQL or PL/pgSQL. */
  definition: string | null;
  /** A trigger may run it at commit, after its statement. */
  isDeferrable: boolean;
}

/** A routine whose clock a new definition can move. */
export interface MovableRoutine {
  readonly id: string;
  readonly name: string;
  readonly original: string;
  readonly moved: EditedText;
  /** Functions of ours on the search path would move it too. */
  readonly readsFromPath: boolean;
}

export interface RoutineClock {
  readonly movable?: MovableRoutine;
  /** What stands still in it, whatever we do. */
  readonly frozen: readonly string[];
}

const FOREIGN_READING = /\b(?:now\s*\(\)|current_timestamp|localtimestamp|transaction_timestamp|moddatetime)/i;

/** The SQL that a routine runs. */
export function sourceOf({ body, definition }: RoutineRow): string {
  return body || (definition?.slice(definition.indexOf('\n')) ?? '');
}

function rewriteOfDefinition(definition: string, hasBodyString: boolean, context: RewriteContext): Rewrite {
  const tokens = tokenize(definition, SYNTAX.postgres);
  // Outside the string are the defaults of the arguments, or a body in standard SQL. Both are resolved already.
  const parsed = rewriteOf(tokens, context);
  const edits = parsed.edits.map((edit) => ({ ...edit, isOnPath: false }));
  const string = hasBodyString ? tokens.at(-1) : undefined;
  const body = string && rewriteOfBody(definition, string, context);
  return { edits: [...edits, ...(body?.edits ?? [])], frozen: [...parsed.frozen, ...(body?.frozen ?? [])] };
}

export function clockOf(row: RoutineRow, context: RewriteContext): RoutineClock {
  const { id, name, body, definition, isDeferrable } = row;
  if (definition === null) return { frozen: FOREIGN_READING.test(body) ? [`the function ${name}`] : [] };
  const rewrite = rewriteOfDefinition(definition, body !== '', context);
  const frozen = rewrite.frozen.map((what) => `${what} in the function ${name}`);
  if (rewrite.edits.length === 0) return { frozen };
  const moved = new EditedText(definition, rewrite.edits, TRANSACTION_TIME);
  const readsFromPath = !isDeferrable && rewrite.edits.every(({ isOnPath }) => isOnPath);
  return { frozen, movable: { id, name, original: definition, moved, readsFromPath } };
}
