import type { Readings } from '../common/adapter';
import { movedCounters, readEach } from '../common/sql';
import { messageOf } from '../../../support/errors';
import { literal, type PgExecutor } from './executor';
import type { Relation } from './schema';

// A written row has the id of a new transaction.
export const ROW_VERSIONS = `concat(count(*), ' ', sum(hashtext(xmin::text)))`;
export const LOCK_TIMEOUT = '55P03';
const UNPOPULATED = '';
// A journal in format 1 has a materialized view's row versions instead, which say nothing of what it held.
const CONTENTS = 'contents ';

export function counterQuery({ name, kind, populated }: Relation): [string, string] {
  if (kind === 'S') return [name, `last_value || ', ' || is_called from ${name}`];
  return [name, populated ? `${ROW_VERSIONS} from ${name}` : `''`];
}

function contentsQuery(name: string): [string, string] {
  const hash = 'hashtextextended(row(whole.*)::text collate "C", 0)';
  return [name, `concat('${CONTENTS}', count(*), ' ', sum(${hash})) from ${name} whole`];
}

export interface CountersWritten {
  leftovers: string[];
  /** Event triggers see these. */
  ranSchemaStatements: boolean;
}

/** The state that cannot be written as rows: sequences, and materialized views, which can only be refreshed. */
export class Counters {
  readonly #executor: PgExecutor;
  readonly #views = new Map<string, { version: string; contents: string }>();

  constructor(executor: PgExecutor) {
    this.#executor = executor;
  }

  /** `answers` has each relation's answer to `counterQuery`. A view is read only when its row versions have changed. */
  async read(relations: readonly Relation[], answers: Readings): Promise<Readings> {
    const counters = new Map<string, string>();
    for (const { name, kind, oid } of relations) {
      const answer = answers.get(name) ?? '';
      counters.set(name, answer);
      if (kind === 'S' || answer === UNPOPULATED) continue;
      const version = `${oid} ${answer}`;
      const known = this.#views.get(name);
      const contents = known?.version === version ? known.contents : await this.#contentsOf(name);
      this.#views.set(name, { version, contents });
      counters.set(name, contents);
    }
    return counters;
  }

  async write(relations: ReadonlyMap<string, Relation>, wanted: Readings, now: Readings): Promise<CountersWritten> {
    const moved = movedCounters(wanted, now).flatMap(([name, value]) => {
      const relation = relations.get(name);
      return relation ? [{ ...relation, value }] : [];
    });
    const views = moved.filter(({ kind }) => kind === 'm').sort((a, b) => Number(a.oid) - Number(b.oid));
    const leftovers = await this.#refresh(views);
    const sequences = moved.filter(({ kind }) => kind === 'S');
    // Only a restart makes other sessions forget the values that they took ahead.
    const statements = sequences.map(
      ({ name, value, cached }) =>
        `${cached ? `alter sequence ${name} restart;` : ''} select setval(${literal(name)}, ${value})`,
    );
    if (statements.length > 0) await this.#executor.query(statements.join(';'));
    return { leftovers, ranSchemaStatements: views.length > 0 || sequences.some(({ cached }) => cached) };
  }

  /** One view may read another, so those that come out wrong are refreshed again for as long as others come right. */
  async #refresh(views: readonly (Relation & { value: string })[]): Promise<string[]> {
    const problems = new Map<string, string>();
    for (const { name, value } of views) {
      try {
        await this.#executor.query(
          `refresh materialized view ${name} with ${value === UNPOPULATED ? 'no data' : 'data'}`,
        );
        if (!value.startsWith(CONTENTS) || (await this.#contentsOf(name)) === value) continue;
        problems.set(name, 'a refresh does not give the rows that it held before the test');
      } catch (error) {
        if ((error as { code?: string }).code === LOCK_TIMEOUT) throw error;
        problems.set(name, messageOf(error));
      }
    }
    if (problems.size > 0 && problems.size < views.length)
      return this.#refresh(views.filter(({ name }) => problems.has(name)));
    return [...problems].map(([name, problem]) => `the rows of materialized view ${name} were changed (${problem})`);
  }

  async #contentsOf(name: string): Promise<string> {
    return (await readEach([contentsQuery(name)], (sql) => this.#executor.query(sql))).get(name) ?? '';
  }
}
