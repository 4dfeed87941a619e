import type { Statement } from '../../sql/read-sql';
import { keywordAt } from '../../sql/tokens';
import type { Driver } from '../common/driver';
import type { Work } from '../common/work';

/** Starts the name of a session's setting that the connection cannot be given inside a transaction. */
export const IMITATED = 'imitated ';

/** Settings of the connection, which no rollback puts back. */
const LASTING =
  /^(?:analysis_limit|automatic_index|busy_timeout|cache_size|case_sensitive_like|count_changes|full_column_names|ignore_check_constraints|legacy_alter_table|locking_mode|max_page_count|query_only|read_uncommitted|recursive_triggers|reverse_unordered_selects|short_column_names|trusted_schema|writable_schema)$/;
/** Settings that a transaction forbids changing, and that only say how safely data is stored. */
const STORAGE = /^(?:journal_mode|synchronous|temp_store)$/;
const KEYS = /^(?:defer_)?foreign_keys$/;
const ECHOING = /^(?:analysis_limit|busy_timeout|journal_mode|locking_mode|max_page_count)$/;
/** Values in the database file, which a rollback does put back. */
const STORED = /^(?:user_version|application_id)$/;

export interface Pragma {
  name: string;
  schema: string;
  /** Absent where the pragma is only read. */
  value?: string;
  /** Absent where it is nothing to a scope. */
  kind?: 'lasting' | 'storage' | 'keys' | 'stored';
  /** Setting it answers with a row. */
  echoes: boolean;
}

const KINDS = { lasting: LASTING, storage: STORAGE, keys: KEYS, stored: STORED };

export function pragmaOf({ tokens }: Statement): Pragma | undefined {
  if (keywordAt(tokens, 0) !== 'pragma') return undefined;
  const textAt = (index: number): string | undefined => tokens[index]?.value.toLowerCase();
  const at = keywordAt(tokens, 2) === '.' ? 3 : 1;
  const name = textAt(at) ?? '';
  return {
    name,
    schema: (at === 3 && textAt(1)) || 'main',
    value: textAt(at + 2),
    kind: Object.entries(KINDS).find(([, names]) => names.test(name))?.[0] as Pragma['kind'],
    echoes: ECHOING.test(name),
  };
}

/** `key` is the pragma's name, with its quoted schema before it. */
export function* readPragma(driver: Driver, key: string): Work<string> {
  // This one cannot be read.
  const sql = key.endsWith('.case_sensitive_like') ? "select 'a' not like 'A'" : `pragma ${key}`;
  const [row = {}] = yield* driver.query(sql);
  return Object.values(row).join();
}

export function isOn(value: string): boolean {
  return /^(?:on|yes|true|0*[1-9]\d*)$/.test(value);
}
