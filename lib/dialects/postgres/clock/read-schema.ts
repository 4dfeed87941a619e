import type { Row } from '../../common/driver';
import type { Work } from '../../common/work';
import { ClockSchema, type SchemaRows } from './clock-schema';
import { CLOCK_CODE, CLOCK_TABLES } from './schema-sql';

/** Runs a query with settings that hold for it alone. */
type Ask = (sql: string, ...settings: string[]) => Work<Row[]>;

const NO_CODE = { routines: [], links: [], frozen: [], hiddenInserts: [] };
const MOST_KEPT = 8;

/** The schemas read last, by version, so that a new connection need not read its own again. */
const kept = new Map<string, ClockSchema>();

function* askJson(ask: Ask, sql: string): Work<SchemaRows & { hasCode?: boolean }> {
  const [row] = yield* ask(sql, "set local search_path = ''", 'set local jit = off');
  return JSON.parse(String(row?.json)) as SchemaRows;
}

/** `version` is equal only for the same state of the same database's schema. */
export function* readClockSchema(ask: Ask, version: string): Work<ClockSchema> {
  const known = kept.get(version);
  if (known) return known;
  const { tables, hasCode } = yield* askJson(ask, CLOCK_TABLES);
  const code = hasCode ? yield* askJson(ask, CLOCK_CODE) : NO_CODE;
  const schema = new ClockSchema({ ...code, tables });
  if (kept.size >= MOST_KEPT) kept.clear();
  kept.set(version, schema);
  return schema;
}
