import { bareName } from '../dialects/common/quote';
import { needsRealCommit, type Difference } from '../dialects/common/statement-info';
import { now } from '../dialects/common/work';
import type { Statement } from '../sql/read-sql';
import { hasKeywords, headOf, keywordAt } from '../sql/tokens';
import type { EmulatedTransaction } from './emulated-transaction';
import type { Session } from './session';

const MAKES_ONE = /^create (?:or replace |global |local )?temp(?:orary)? table/;

interface Maker {
  readonly session: Session;
  readonly transaction: EmulatedTransaction | undefined;
}

/** A temporary table belongs to one connection, but here every session sees it. This knows whose each is. */
export class TemporaryOwners {
  readonly #makers = new Map<string, Maker>();

  /** A report if the statement names a temporary table that its connection would not have. */
  check(statement: Statement, session: Session): Difference | undefined {
    if (this.#makers.size === 0) return undefined;
    // Such a statement works on any connection, so it may take over a table that nobody is using.
    const expectsAny = statement.verb === 'schema' && hasKeywords(statement.tokens.slice(0, 8), 'exists');
    const table = statement.tables.find((each) => {
      const maker = this.#makers.get(bareName(each));
      if (!maker || maker.session.connection === session.connection) return false;
      const isGone = maker.transaction?.state === 'rolledBack' && session.frame.pinned.dialect.engine !== 'mysql';
      return !isGone && (!expectsAny || maker.session.isHeld);
    });
    if (table === undefined) return undefined;
    return needsRealCommit(
      `The temporary table ${table} is another connection's. With real commits this connection would not see it.`,
    );
  }

  /** After a statement that has changed the schema. */
  note({ tokens, written }: Statement, session: Session): void {
    const names = written.map(bareName);
    if (keywordAt(tokens, 0) === 'drop') for (const name of names) this.#makers.delete(name);
    const [name] = names;
    if (!name || !MAKES_ONE.test(headOf(tokens, 6)) || hasKeywords(tokens, 'on', 'commit')) return;
    this.#makers.set(name, { session, transaction: session.transaction });
    session.innermostFrame.undos.set(`maker of ${name}`, () => now(() => this.#makers.delete(name)));
  }
}
