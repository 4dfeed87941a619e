import { columnsMentioned } from './engines/common/table-sql';
import type { Refusal } from './engines/common/adapter';
import { SandboxError } from '../support/errors';
import type { Batch } from './draft';
import { describeColumns, remedyFor } from './failures';

/** The database's refusal of a batch, traced back to columns. */
export class RefusedRow {
  /** Empty if the refusal names no constraint or column that we know. */
  readonly columns: readonly string[];

  constructor(
    readonly batch: Batch,
    readonly refusal: Refusal,
    private readonly cause: unknown,
  ) {
    this.columns = refusal.columns ?? columnsBlamed(batch, refusal);
  }

  /** The columns that may be at fault: all of them, if the refusal names none. */
  get suspects(): readonly string[] {
    return this.columns.length > 0 ? this.columns : [...this.batch.model.fields.keys()];
  }

  toError(): SandboxError {
    const { batch, refusal } = this;
    const { model, drafts } = batch;
    const columns = this.columns.length > 0 ? this.columns : [...(drafts[0]?.values.keys() ?? [])];
    const made = columns.filter((name) => drafts.some((draft) => !draft.given.has(name)));
    const lead = this.columns.length > 0 ? `It concerns ${describeColumns(model, columns)}. ` : '';
    let remedy = '';
    if (made.length > 0) remedy = remedyFor(batch, made);
    else if (columns.length > 0) remedy = `The value was given, not made: change it. ${remedyFor(batch, columns)}`;
    return new SandboxError(
      'KNEX_SANDBOX_ROW_REFUSED',
      `The database refused a row of "${model.table.name}": ${refusal.reason}. ${lead}${remedy}`.trimEnd(),
      { cause: this.cause },
    );
  }
}

function mentions(reason: string, name: string): boolean {
  return new RegExp(`(?<!\\w)${name.replace(/\W/g, '\\$&')}(?!\\w)`).test(reason);
}

function columnsBlamed({ model, drafts }: Batch, { reason, duplicate }: Refusal): string[] {
  const { table } = model;
  const names = [...model.fields.keys()];
  const checks = table.checks.map(({ name, condition, subject }) => ({
    name,
    columns: subject === undefined ? columnsMentioned(condition.tokens, names) : [subject],
  }));
  // A duplicate is reported with its value, which may well spell a name.
  const text = duplicate ? reason.replace(/'.*' (?=.*')/s, '') : reason;
  const named = (duplicate ? model.keys : [...checks, ...table.foreignKeys]).filter(({ name }) => mentions(text, name));
  // Of names that contain each other, such as a table's and its check's, the longer is meant.
  const longest = Math.max(...named.map(({ name }) => name.length));
  const columns = named.filter(({ name }) => name.length === longest).flatMap((constraint) => constraint.columns);
  if (columns.length === 0) return names.filter((name) => mentions(text, name));
  // Where several constraints go by one name, a given value is likelier at fault than a made one.
  const given = columns.filter((name) => drafts.some((draft) => draft.given.has(name)));
  return [...new Set(given.length > 0 && named.length > 1 ? given : columns)];
}
