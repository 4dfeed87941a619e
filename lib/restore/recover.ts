import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { Journal, RestoreAdapter, Schema } from './engines/common/adapter';
import { TRIGGER_ORDER } from './engines/common/trigger-order';
import { messageOf, SandboxError } from '../support/errors';
import { emitWarning } from '../support/warnings';
import { type Baseline, takeBaseline, type TableCopy } from './baseline';
import { readJournal, type UnfinishedBaseline } from './journal';
import type { BaselineOptions } from './options';
import { sameRows } from './rows';
import { describeChange, listed, schemaChanges } from './schema-diff';

const MIGRATIONS = /migration|changelog|schema_history/i;
const TRIGGER = /^(?:definer and settings of )?trigger /;
const INTRO = 'An earlier withRestore was killed, or failed, before it had put this database back.';
const DISCARD = `{ ifUnfinished: 'discard' } to keep the database as it is`;

export interface Recovery {
  adapter: RestoreAdapter;
  options: BaselineOptions;
  /** The table in which the application's knex lists the migrations that it has run. */
  migrationsTable: string | undefined;
  restore(baseline: Baseline): Promise<void>;
  discard(): Promise<void>;
}

/** The baseline that an unfinished run left, if there is one. */
export async function findUnfinished(
  journal: Journal,
  options: BaselineOptions,
): Promise<UnfinishedBaseline | undefined> {
  const pending = await journal.pending();
  if (!pending) return undefined;
  let problem: string;
  try {
    if ('manifest' in pending) return await readJournal(journal, pending.manifest);
    problem = `it is in ${pending.elsewhere}, and only a run there can restore it`;
  } catch (error) {
    problem = messageOf(error);
  }
  if (options.ifUnfinished !== 'discard') {
    throw unfinished(`Its baseline cannot be read: ${problem}. Rebuild the database, or run once with ${DISCARD}.`);
  }
  await journal.end();
  return undefined;
}

/**
 * What the unfinished test did cannot be told from what was done since. So rows alone are restored, with a warning and
 * a copy of what they replace, while anything that may be a migration is left to the user.
 */
export async function recover(left: UnfinishedBaseline, recovery: Recovery): Promise<void> {
  const { adapter, options, migrationsTable } = recovery;
  if (options.ifUnfinished === 'discard') return recovery.discard();
  if (options.ifUnfinished === 'restore') return recovery.restore(left);

  const now = await takeBaseline(adapter, options);
  const before = new Map(left.copies.map(({ table, rows }) => [table.name, rows]));
  const differing = now.copies.filter(({ table, rows }) => !sameRows(before.get(table.name) ?? [], rows));
  if (isRebuilt(left.schema, now.schema) && !(adapter.renewsTableIds && mayBeHalfRestored(left, now))) {
    const file = saveRows(adapter, left.copies);
    warn(`Every table has been made anew since, so the database was left as it is. The old rows are in ${file}.`);
    return recovery.discard();
  }

  const changes = schemaChanges(left.schema, now.schema);
  // A restore drops triggers for a moment, and may have been killed in it.
  const doubts = changes
    .filter(({ label, how }) => !label.startsWith(TRIGGER_ORDER) && (how !== 'removed' || !TRIGGER.test(label)))
    .map(describeChange);
  const names = differing.map(({ table }) => table.name);
  const listsMigrations = (name: string): boolean =>
    MIGRATIONS.test(name) || name.split('.').at(-1)?.replaceAll('"', '') === migrationsTable;
  if (doubts.length > 0 || names.some(listsMigrations)) {
    const cause = left.restoreHasBegun ? 'the half-done restore, or later work' : 'later work';
    throw unfinished(
      `Since its baseline: ${listed([...doubts, ...names.map((name) => `the rows of ${name} changed`)])}. ` +
        `That may be ${cause}, such as a migration, so nothing was changed. Run once with ` +
        `{ ifUnfinished: 'restore' } to undo all of it, or with ${DISCARD}.`,
    );
  }
  const file = differing.length > 0 ? ` The rows that were replaced are in ${saveRows(adapter, differing)}.` : '';
  await recovery.restore(left);
  const mended = [...names.map((name) => `the rows of ${name}`), ...changes.map(({ label }) => label)];
  if (mended.length > 0) warn(`Its baseline has now been restored: ${listed(mended)}.${file}`);
}

function isRebuilt(before: Schema, now: Schema): boolean {
  const ids = new Set(before.tables.map(({ id }) => id));
  return ids.size > 0 && now.tables.length > 0 && now.tables.every(({ id }) => !ids.has(id));
}

/** Whether the new tables may be of our own making. */
function mayBeHalfRestored(left: UnfinishedBaseline, now: Baseline): boolean {
  if (left.restoreHasBegun || left.schema.format !== 1) return left.restoreHasBegun === true;
  // Format 1 does not say, but a restore makes tables, then fills them all at once, and then makes the rest.
  const isEmpty = ({ copies }: Baseline): boolean => copies.every(({ rows }) => rows.length === 0);
  return (
    (isEmpty(now) && !isEmpty(left)) || schemaChanges(left.schema, now.schema).some(({ how }) => how === 'removed')
  );
}

function saveRows(adapter: RestoreAdapter, copies: readonly TableCopy[]): string {
  const file = path.join(fs.mkdtempSync(path.join(os.tmpdir(), 'knex-sandbox-')), 'rows.sql');
  const statements = copies.flatMap(({ table, rows }) => adapter.inserts(table, rows));
  fs.writeFileSync(file, statements.map((sql) => `${sql};\n`).join(''));
  return file;
}

function unfinished(detail: string): SandboxError {
  return new SandboxError('KNEX_SANDBOX_RESTORE_UNFINISHED', `${INTRO} ${detail}`);
}

function warn(detail: string): void {
  emitWarning(new SandboxError('KNEX_SANDBOX_RESTORE_RECOVERED', `${INTRO} ${detail}`));
}
