import type { Statement } from '../../../sql/read-sql';
import { doubleQuoted } from '../../common/quote';
import type { Work } from '../../common/work';
import { type ClockConnection, failureOfAttempt } from './clock-connection';
import type { ClockSchema, ClockUse } from './clock-schema';
import type { Lookup } from './defaults';
import { STATEMENT_TIME } from './edits';
import { spellsNow } from './readings';
import type { ClockTable } from './tables';

/** Asks which table a bare name means on the present search path, where the meanings differ. */
function* tableLookup(
  connection: ClockConnection,
  schema: ClockSchema,
  { statement }: ClockUse,
): Work<Lookup['table']> {
  const unclear = new Set<string>();
  const note: Lookup['table'] = (name) => {
    if (schema.tables.meaningsOf(name).length > 1) unclear.add(name.join());
    return undefined;
  };
  schema.useWith(statement, { table: note, starWidth: () => undefined });
  const found = new Map<string, ClockTable | undefined>();
  for (const name of unclear) {
    const [row] = yield* connection.query('select to_regclass($1)::oid as id', [doubleQuoted(name)]);
    found.set(name, schema.tables.withId(name, row?.id));
  }
  return (name) => (found.has(name.join()) ? found.get(name.join()) : schema.tables.meaningsOf(name)[0]);
}

/** Whether the server takes a binding such as `'now()'` for a time, and so for the start of the scope. */
export function* bindsNow(
  connection: ClockConnection,
  { text }: Statement,
  bindings: readonly unknown[],
): Work<boolean> {
  if (yield* failureOfAttempt(connection, [`prepare knex_sandbox_probe as ${text}`])) return false;
  const types = yield* connection.query(`select type::text from pg_catalog.pg_prepared_statements,
    unnest(parameter_types) with ordinality types (type, place) where name = 'knex_sandbox_probe' order by place`);
  yield* connection.query('deallocate knex_sandbox_probe');
  return types.some(({ type }, index) => spellsNow(bindings[index]) && String(type).startsWith('time'));
}

/** Settles what a statement's text leaves open: which table it means, and how many columns its `*` fills. */
export function* lookUp(connection: ClockConnection, schema: ClockSchema, guess: ClockUse): Work<ClockUse> {
  const table = yield* tableLookup(connection, schema, guess);
  let widest = 0;
  const asIfFull = schema.useWith(guess.statement, {
    table,
    starWidth: ({ columns }) => {
      widest = Math.max(widest, columns.length);
      return undefined;
    },
  });
  // The server accepts a column list of just one length.
  for (let width = widest; width > 0; width--) {
    const use = schema.useWith(guess.statement, { table, starWidth: () => width });
    const probe = [
      `prepare knex_sandbox_probe as ${use.editedFor(STATEMENT_TIME).text}`,
      'deallocate knex_sandbox_probe',
    ];
    const failure = yield* failureOfAttempt(connection, probe);
    if (!failure) return use;
    if (failure.code !== '42601') break;
  }
  return asIfFull;
}
