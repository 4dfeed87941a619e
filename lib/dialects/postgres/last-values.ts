import { readSql, type Statement } from '../../sql/read-sql';
import { argumentsAt, keywordAt } from '../../sql/tokens';
import { type Replacement, replaceTokens } from '../common/replace-tokens';
import { outlasts, type SessionState } from '../common/session-state';
import type { StatementInfo } from '../common/statement-info';
import type { Work } from '../common/work';
import type { PgDriver } from './pg-driver';

/** What `currval` gives, by the sequence's oid, and what `lastval` gives, as `last`. */
type Values = Record<string, string | undefined>;

const ASKS = /\b(?:lastval|currval)\b/i;
const STORE = 'knex_sandbox.last_values';
// A sequence that the transaction has used stays locked until it ends, whatever is rolled back before that.
const COLLECT = `do $$ declare used oid; answer jsonb := '{}'; begin
  for used in select distinct seqrelid from pg_catalog.pg_locks join pg_catalog.pg_sequence on seqrelid = relation
    where pid = pg_backend_pid() loop
    begin answer := answer || jsonb_build_object(used::text, currval(used)::text); exception when others then null; end;
  end loop;
  begin answer := answer || jsonb_build_object('last', lastval()::text); exception when others then null; end;
  perform set_config('${STORE}', answer::text, true);
end $$`;

/** Each call becomes a subquery, whose column has the name that the call would have given it. */
function withValues(statement: Statement, values: Values): string {
  const { tokens, text } = statement;
  const offset = tokens[0]?.start ?? 0;
  const replacements = tokens.flatMap((token, index): Replacement[] => {
    const name = keywordAt(tokens, index);
    if ((name !== 'lastval' && name !== 'currval') || keywordAt(tokens, index + 1) !== '(') return [];
    const [argument = []] = argumentsAt(tokens, index + 1);
    const close = tokens[index + 2 + argument.length];
    if (!close || (name === 'lastval' && values.last === undefined)) return [];
    const start = (keywordAt(tokens, index - 1) === '.' ? tokens[index - 2] : token)?.start ?? token.start;
    const sequence = text.slice((argument[0] ?? close).start - offset, close.start - offset);
    const saved = `('${JSON.stringify(values)}'::jsonb ->> (${sequence})::regclass::oid::text)::bigint`;
    const value = name === 'lastval' ? `(${values.last})::bigint` : `coalesce(${saved}, currval(${sequence}))`;
    return [{ start, end: close.end, text: `(select ${value} as ${name})` }];
  });
  return replaceTokens(statement, replacements);
}

/** Keeps `lastval()` and `currval()` apart for each session. SQL cannot set them, so a statement is given the numbers instead. */
export class LastValues {
  readonly #driver: PgDriver;
  readonly #saved = new WeakMap<object, Values>();
  /** The session that may have used a sequence last. */
  #owner: SessionState | undefined;
  /** The connection's own, when they were last read. */
  #seen: Values | undefined;

  constructor(driver: PgDriver) {
    this.#driver = driver;
  }

  /** Before each statement. */
  note({ statement, changes }: StatementInfo, session: SessionState): void {
    if (changes === 'nothing' || changes === 'session' || statement.verb === 'schema') return;
    const owner = this.#owner;
    this.#owner = session;
    const isHandover = owner !== undefined && owner.connection !== session.connection;
    if (isHandover && (outlasts(owner, session) || this.#saved.has(session.connection))) this.#saveFor(owner);
  }

  /** False also while no session has had to make way for another. */
  areReadBy(text: string): boolean {
    return this.#seen !== undefined && ASKS.test(text);
  }

  /** Resolves to the statement with this session's values; to `undefined` if the connection has them anyway. */
  *edit(statement: Statement, session: SessionState): Work<Statement | undefined> {
    this.#saveFor(session);
    yield* this.#driver.flush();
    const own = Object.entries(this.#saved.get(session.connection) ?? {});
    const replaced = own.filter(([key, value]) => this.#seen?.[key] !== value);
    return replaced.length > 0
      ? readSql(withValues(statement, Object.fromEntries(replaced)), 'postgres')[0]
      : undefined;
  }

  /** Counts all that has changed since the last reading as this session's. The reading goes with the next statement. */
  #saveFor({ connection }: SessionState): void {
    this.#seen ??= {};
    this.#driver.defer(COLLECT);
    this.#driver.defer(`select current_setting('${STORE}')`, (json) => {
      const values = JSON.parse(json) as Values;
      const changed = Object.entries(values).filter(([key, value]) => this.#seen?.[key] !== value);
      const own = { ...this.#saved.get(connection), ...Object.fromEntries(changed) };
      // Two sequences may have given the same number.
      if (changed.length > 0) this.#saved.set(connection, { ...own, last: values.last });
      this.#seen = { ...this.#seen, ...values };
    });
  }
}
