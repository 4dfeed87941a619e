import { realpathSync } from 'node:fs';
import type { KnexClient } from '../../intercept/knex-internals';
import type { DatabaseIdentity } from '../common/dialect';
import type { Driver } from '../common/driver';
import { pickOptions, type SessionProfile, type Settings } from '../common/session-state';
import type { Work } from '../common/work';
import { areKeysOn } from './deferred-keys';
import { readPragma } from './pragmas';

export interface SqliteProfile extends SessionProfile {
  /** The pragmas that change results, by `schema.name`. */
  readonly pragmas: Settings<string>;
  readonly checksKeys: boolean;
  /** The file was opened for reading only. */
  readonly isReadOnly: boolean;
  /** Files by the names that they are attached as. */
  readonly attachments: Settings<string>;
  readonly hasAfterCreate: boolean;
}

const CHANGE_RESULTS = [
  'case_sensitive_like',
  'ignore_check_constraints',
  'legacy_alter_table',
  'query_only',
  'recursive_triggers',
  'reverse_unordered_selects',
].map((name) => `"main".${name}`);

/** A connection that checks foreign keys can mostly imitate one that does not. */
export function rightsOf({ isReadOnly, checksKeys }: SqliteProfile): number {
  return isReadOnly ? 0 : 1 + Number(checksKeys);
}

export function* identifySqlite(driver: Driver, client: KnexClient): Work<DatabaseIdentity<SqliteProfile>> {
  const [main, ...others] = yield* driver.query('pragma database_list');
  const { filename, options } = (client.connectionSettings ?? {}) as {
    filename?: unknown;
    options?: { readonly?: boolean };
  };
  const uri = String(filename);
  const sharedMemory = /^file:.*[?&]cache=shared/.test(uri) ? uri : undefined;
  const database = main?.file ? realpathSync(main.file as string) : sharedMemory;

  const isReadOnly = Boolean(options?.readonly) || /^file:.*[?&]mode=ro\b/.test(uri);
  const pragmas = new Map<string, string>();
  // No other pool can meet this one on a private database.
  for (const key of database === undefined ? [] : CHANGE_RESULTS) pragmas.set(key, yield* readPragma(driver, key));
  if (isReadOnly) pragmas.set('"main".query_only', '1');
  const profile: SqliteProfile = {
    modes: {},
    fixedOptions: pickOptions(options, ['safeIntegers']),
    pragmas,
    checksKeys: yield* areKeysOn(driver),
    isReadOnly,
    attachments: new Map(
      others.filter(({ name }) => name !== 'temp').map(({ name, file }) => [String(name), String(file)]),
    ),
    hasAfterCreate: client.config.pool?.afterCreate !== undefined,
  };
  return { database, profile };
}
