import type { KnexClient } from '../../intercept/knex-internals';
import { readSql } from '../../sql/read-sql';
import type { DatabaseIdentity } from '../common/dialect';
import { pickOptions, type SessionProfile, type Settings } from '../common/session-state';
import type { Work } from '../common/work';
import { assignmentsOf, outputsOf } from './assignments';
import type { MysqlDriver } from './mysql-driver';
import { type Privileges, readPrivileges } from './privileges';
import { readVariable, systemValue } from './variables';
import { noteVersion } from './version';

export interface MysqlProfile extends SessionProfile {
  readonly privileges: Privileges;
  /** The SQL for each value, by the names of variables.ts. */
  readonly variables: Settings<string>;
  readonly autocommits: boolean;
  /** The options that mysql and mysql2 look up for each statement. */
  readonly options: Readonly<Record<string, unknown>>;
}

const IDENTITY = `select concat_ws(' ', @@hostname, @@port, @@datadir, database()) as identity, database() as name,
  current_user() as user, version() as version limit 1`;

/** Variables that report on the connection, or that the driver and the scope's transaction rely on. */
const NOT_SETTINGS =
  /^(?:autocommit|character_set_\w+|collation_database|(?:error|warning)_count|(?:external|proxy)_user|(?:last_)?gtid\w*|identity|in_transaction|(?:last_)?insert_id|max_user_connections|\w*timestamp|pseudo_\w+|rand_seed\d|statement_id|xa_detach_on_prepare)$/;

/** Settings of a connection that a single statement can have too. */
export const STATEMENT_OPTIONS = [
  'typeCast',
  'timezone',
  'dateStrings',
  'decimalNumbers',
  'supportBigNumbers',
  'bigNumberStrings',
  'rowsAsArray',
  'nestTables',
  'jsonStrings',
];
const RESULT_OPTIONS = [...STATEMENT_OPTIONS, 'namedPlaceholders', 'queryFormat', 'stringifyObjects'];
const HANDSHAKE_OPTIONS = ['charset', 'flags', 'bigIntAsNumber', 'decimalAsNumber', 'insertIdAsNumber'];

/** Not every server can list user variables, so they are looked for in what made them. */
function userVariablesIn(texts: readonly string[]): string[] {
  return texts
    .flatMap((text) => readSql(text, 'mysql'))
    .flatMap(({ tokens }) => [...assignmentsOf(tokens), ...outputsOf(tokens)])
    .filter(({ kind }) => kind === 'user')
    .map(({ name }) => `@${name}`);
}

export function* identifyMysql(
  driver: MysqlDriver,
  client: KnexClient,
  afterCreate: readonly string[],
): Work<DatabaseIdentity<MysqlProfile>> {
  const [row] = yield* driver.query(IDENTITY);
  noteVersion(client, String(row?.version));
  const rows = yield* driver.query('show session variables');
  const shown = new Map(rows.map(({ Variable_name: name, Value: value }) => [String(name), value]));
  const variables = new Map<string, string>();
  for (const [name, value] of shown) if (!NOT_SETTINGS.test(name)) variables.set(`@@${name}`, systemValue(value));
  for (const name of ['role', ...userVariablesIn(afterCreate)]) {
    const value = yield* readVariable(driver, name);
    if (value !== undefined) variables.set(name, value);
  }
  const mode = (name: string): unknown => shown.get(`transaction_${name}`) ?? shown.get(`tx_${name}`);
  const { config } = driver.real;
  const profile: MysqlProfile = {
    modes: { readOnly: mode('read_only') === 'ON', snapshot: !String(mode('isolation')).startsWith('READ') },
    // The mariadb driver keeps its options to itself.
    fixedOptions: pickOptions(client.connectionSettings, [...HANDSHAKE_OPTIONS, ...(config ? [] : RESULT_OPTIONS)]),
    options: config ? pickOptions(config, RESULT_OPTIONS) : {},
    runsScripts: driver.runsScripts,
    privileges: yield* readPrivileges(driver, String(row?.user), String(row?.name)),
    variables,
    autocommits: shown.get('autocommit') !== 'OFF',
  };
  return { database: String(row?.identity), profile };
}
