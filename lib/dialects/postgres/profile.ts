import type { DatabaseIdentity } from '../common/dialect';
import { pickOptions, type SessionProfile, type Settings } from '../common/session-state';
import type { Work } from '../common/work';
import { NodePostgresDriver } from './node-postgres-driver';
import type { PgDriver } from './pg-driver';

export interface PostgresProfile extends SessionProfile {
  readonly user: string;
  readonly isSuperuser: boolean;
  /** The roles that the user may take with SET ROLE. */
  readonly roles: readonly string[];
  readonly writesTables: boolean;
  /** By names in lower case. A custom setting is here only if something has named it. */
  readonly settings: Settings<string>;
  readonly customNames: readonly string[];
  /** What RESET gives, where that is not the value above. */
  readonly resetValues: Settings<string>;
  /** The settings that only a superuser may change. */
  readonly privileged: ReadonlySet<string>;
  /** The members of pg's client that decide how results are parsed. */
  readonly parsers: Readonly<Record<string, unknown>>;
}

type SettingRow = [name: string, value: string, resetValue: string | null, isPrivileged: boolean];

interface Answer {
  database: string;
  user: string;
  role: string;
  isSuperuser: boolean;
  roles: string[];
  writesTables: boolean;
  settings: SettingRow[];
}

// The start time tells servers apart, by whatever host name or socket they are reached.
// Custom settings cannot be listed, so they are read by name: those of the start-up options in $1, those of afterCreate
// in $2, those in the defaults of roles and databases, and those in the routines that afterCreate calls.
const PROFILE = `select json_build_object(
  'database', extract(epoch from pg_postmaster_start_time()) || ' ' || current_database(),
  'user', session_user, 'role', current_setting('role'), 'isSuperuser', own.rolsuper,
  'roles', array(select rolname from pg_catalog.pg_roles where not own.rolsuper and pg_has_role(own.oid, oid, 'member')),
  'writesTables', own.rolsuper or exists (select from pg_catalog.pg_class
    where relkind = 'r' and oid >= 16384 and has_table_privilege(oid, 'insert')),
  'settings', array(
    select json_build_array(lower(name), current_setting(name), case source when 'session' then reset_val end, context = 'superuser')
      from pg_catalog.pg_settings where context in ('user', 'superuser')
    union all
    select json_build_array(name, current_setting(name, true), case when name = any ($2::text[]) then '' end, false)
      from (select unnest($1::text[] || $2::text[]) union
        select lower(split_part(unnest(setconfig), '=', 1)) from pg_catalog.pg_db_role_setting union
        select (regexp_matches(lower(source), '(?:current_setting|set_config)\\s*\\(\\s*''([\\w.]+)''', 'g'))[1] from (
          select prosrc from pg_catalog.pg_proc where $3 <> '' and oid >= 16384 and strpos($3, proname) > 0) code (source)
      ) custom (name)
      where name like '%.%' and current_setting(name, true) is not null)
  ) as profile from pg_catalog.pg_roles own where own.rolname = session_user`;

const CUSTOM_NAMES = /[a-z_][\w$]*(?:\.[a-z_][\w$]*)+/g;

function customNamesIn(texts: readonly unknown[]): string[] {
  const plain = texts.map((text) => (typeof text === 'string' ? text.toLowerCase().replaceAll('"', '') : ''));
  return plain.flatMap((text) => text.match(CUSTOM_NAMES) ?? []);
}

export function* identifyPostgres(
  driver: PgDriver,
  afterCreate: readonly string[],
): Work<DatabaseIdentity<PostgresProfile>> {
  const real = driver instanceof NodePostgresDriver ? driver.real : undefined;
  const { options, query_timeout: queryTimeout } = pickOptions(real?.connectionParameters, [
    'options',
    'query_timeout',
  ]);
  const startUp = customNamesIn([String(options).replace(/(^|\s)-c/g, ' ')]);
  const [row] = yield* driver.query(PROFILE, [startUp, customNamesIn(afterCreate), afterCreate.join()]);
  const { database, user, role, settings: rows, ...rights } = JSON.parse(String(row?.profile)) as Answer;
  const settings = new Map(rows.map(([name, value]) => [name, value]));
  settings.set('session_authorization', user).set('role', role);
  const resetValues = new Map(rows.flatMap(([name, , value]) => (value === null ? [] : [[name, value] as const])));
  resetValues.set('role', 'none');
  const profile: PostgresProfile = {
    ...rights,
    user,
    settings,
    customNames: [...settings.keys()].filter((name) => name.includes('.')),
    resetValues,
    privileged: new Set(rows.filter(([, , , isPrivileged]) => isPrivileged).map(([name]) => name)),
    modes: {
      readOnly: settings.get('default_transaction_read_only') === 'on',
      snapshot: !settings.get('default_transaction_isolation')?.startsWith('read'),
    },
    fixedOptions: {},
    queryTimeout: Number(queryTimeout) || undefined,
    parsers: real ? pickOptions(real, ['_types', 'binary']) : {},
  };
  return { database, profile };
}

/** Whether a connection of the first pool can take the other's user, or at least its role. */
export function canAssume(own: PostgresProfile, other: PostgresProfile): boolean {
  return own.isSuperuser || own.user === other.user || (own.roles.includes(other.user) && !other.isSuperuser);
}

export function hasMoreRights(own: PostgresProfile, other: PostgresProfile): boolean {
  return !canAssume(other, own) && (canAssume(own, other) || (own.writesTables && !other.writesTables));
}
